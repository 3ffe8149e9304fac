"""SeedLink 3 and 4: framing and handshake without I/O, under an asyncio client."""
