"""The status page, `/healthz`, `/api/status` and `/metrics`. Only `server` imports aiohttp."""
