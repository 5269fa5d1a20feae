from tests.gateway.fixtures import either_database, make_rig, rig

__all__ = ["either_database", "make_rig", "rig"]
