"""The work of `onsetd init` and `onsetd check`: testing real servers, and advising on settings."""
