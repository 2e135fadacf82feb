"""How programs talk: topics and payloads, the node interface, the MQTT link and logs."""
