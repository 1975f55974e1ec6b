"""Many runs at once, by Hydra's launchers."""
