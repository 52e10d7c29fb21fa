from rgsc_jax.cli import main

raise SystemExit(main())
