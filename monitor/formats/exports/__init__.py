"""Events and their picks, written in other programs' formats."""
