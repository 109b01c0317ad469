"""Every use of a library's private parts. Each has a test that fails when the library changes."""
