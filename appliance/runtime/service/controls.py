"""Answers the requests that only the service takes."""

from appliance.runtime import local_time
from appliance.runtime.checks.doctor import examine
from appliance.runtime.control.requests import Clock, Delete, Doctor, Forget, Note, PowerOff, Reply, Request
from appliance.runtime.service import recordings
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
            case Note(name, text):
                return {"note": recordings.set_note(supervisor, name, text)}
            case Delete(name):
                recordings.delete(supervisor, name)
                return {}
            case Clock(unix_s, utc_offset_s, zone) if store:
                local_time.take_phone_clock(store.folder, unix_s, utc_offset_s, zone)
                now = local_time.now()
                return {"now": now.at.isoformat(), "dated_by": now.dated_by, "zone": now.zone}
            case PowerOff():
                supervisor.call(lambda: setattr(supervisor, "wants_power_off", True))
                return {}
        return super().answer(request)
