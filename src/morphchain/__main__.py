from morphchain.cli import main

raise SystemExit(main())
