"""Puts the checks in front of an app's routes."""

from fastapi import FastAPI

from controller_service.web.access import session_routes
from controller_service.web.access.body_limit import DrainBodies, LimitBodies
from controller_service.web.access.guard import SameOriginOnly
from controller_service.web.access.logins import Logins
from controller_service.web.access.policy import Access
from controller_service.web.access.roles import RequireRoles
from controller_service.web.access.users import Directory


def protect(app: FastAPI, access: Access) -> None:
    app.state.logins = Logins(Directory(access.users)) if access.users else None
    app.include_router(session_routes.router)
    # The last one added is asked first.
    app.add_middleware(LimitBodies)
    app.add_middleware(RequireRoles, logins=app.state.logins)
    app.add_middleware(SameOriginOnly, any_host=access.users is not None)
    app.add_middleware(DrainBodies)
