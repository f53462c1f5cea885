"""`python -m himod_rbnics` is the `himod` command."""

from himod_rbnics.cli import main

raise SystemExit(main())
