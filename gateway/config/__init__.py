"""The configuration file: its tables, and how it is read."""

from gateway.config.load import load_config, parse_config
from gateway.config.root import Config
from gateway.config.values import ConfigError

__all__ = ["Config", "ConfigError", "load_config", "parse_config"]
