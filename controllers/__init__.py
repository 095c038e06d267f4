"""The control laws, one a module. Choose them by name, as in ``-c collective-mpc``."""
