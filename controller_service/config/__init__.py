"""TOML to validated, typed settings in canonical units."""

from controller_service.config.loader import Config, ConfigError, load_config, parse_config
from controller_service.config.reactor import Reactor

__all__ = ["Config", "ConfigError", "Reactor", "load_config", "parse_config"]
