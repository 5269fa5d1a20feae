"""The `[web]` table: the console, health and metrics."""

from gateway.config.values import Amount, Count, Listener, Network, Port, WebAddress


class Web(Listener):
    port: Port = 8080
    public_url: WebAddress | None = None
    sign_in_hours: Amount = 8
    sign_in_idle_minutes: Amount = 30
    admins_confirm: bool = True
    trusted_proxies: tuple[Network, ...] = ()
    max_connections: Count = 200

    def link(self, ecg_id: int) -> str | None:
        return f"{self.public_url.rstrip('/')}/ecgs/{ecg_id}" if self.public_url else None
