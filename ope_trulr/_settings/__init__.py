"""The kinds of log beyond single decisions. Each meets the `Setting` protocol."""
