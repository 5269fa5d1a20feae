from tests.gateway.fixtures import desk, either_database, make_desk, make_rig, rig, shared_desk

__all__ = ["desk", "either_database", "make_desk", "make_rig", "rig", "shared_desk"]
