"""Subscriptions, and their monitored items for values and events."""
