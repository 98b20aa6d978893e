"""Albet's EasyEEG: two capacitive electrodes, and a pilot tone that measures their gains."""

from appliance.sensors.easyeeg.board import CALIBRATED, USUAL_CONTACT, response
from appliance.sensors.easyeeg.circuit import EasyEegCircuit
from appliance.sensors.easyeeg.sensor import EasyEegSensor

__all__ = ["CALIBRATED", "USUAL_CONTACT", "EasyEegCircuit", "EasyEegSensor", "response"]
