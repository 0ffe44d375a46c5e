"""The limits that the server both enforces and states under `ServerCapabilities`."""

MAX_REQUEST = 4_000_000  # bytes
MAX_OPERATIONS = 25_000  # in one request, and so the length of any array
MAX_BROWSED = 1000  # nodes in one request
MAX_CONTINUATION_POINTS = 100  # of one session
MAX_SESSIONS = 100
MAX_SUBSCRIPTIONS = 500
MAX_ITEMS = 200_000
MAX_QUEUE = 10_000  # samples of one item
MAX_OPERANDS = 1000  # of an event filter's select clauses, and of its where clause
