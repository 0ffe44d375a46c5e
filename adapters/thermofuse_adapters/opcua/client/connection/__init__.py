"""From a URL to a session that is kept alive."""
