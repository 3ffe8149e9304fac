"""What `init` and `check` do: try real servers, and say what to configure or to mend."""
