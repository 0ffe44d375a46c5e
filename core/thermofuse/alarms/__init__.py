"""From changes of quality, exclusion, link and service to a journal of alarms, and on to people."""
