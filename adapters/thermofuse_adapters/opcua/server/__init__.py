"""The host's own OPC UA server.

asyncua supplies the encoding, the secure channel and the standard nodes. The services are ours,
since its server admits unsecured sessions beside secure endpoints, measures deadbands from the
wrong value, and spends more on serving a value than the rest of the host does on making it.

    transport ─▶ services ─▶ sessions, access               who is asking
                          ─▶ address_space, view_services ─▶ nodes ◀─ estimates
                          ─▶ subscriptions ◀─ nodes
"""
