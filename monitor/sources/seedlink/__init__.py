"""The SeedLink 3 and 4 client: a handshake without I/O, under an asyncio connection."""
