"""The commands that need only the library. Each imports what it uses when it runs."""
