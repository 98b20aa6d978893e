"""Answers the requests that only the service takes."""

from appliance.runtime.checks.doctor import examine
from appliance.runtime.control.requests import Doctor, Forget, PowerOff, Reply, Request
from appliance.runtime.supervisor.choices import choices
from appliance.runtime.supervisor.controls import Controls


class ServiceControls(Controls):
    def answer(self, request: Request) -> Reply:
        supervisor, store = self.supervisor, self.supervisor.store
        match request:
            case Doctor():
                return {"checks": [check._asdict() for check in examine(supervisor.config, is_in_use=True)]}
            case Forget(participant) if store:
                supervisor.call(lambda: store.save_people(store.people.without(participant)))
                return choices(supervisor)
            case PowerOff():
                supervisor.call(lambda: setattr(supervisor, "wants_power_off", True))
                return {}
        return super().answer(request)
