"""The shape of a vehicle's `vda5050` table."""

from typing import Literal, Self

from pydantic import Field, model_validator

from cell_model.spec_types import Label, Parameters, Table, TopicName


class Vda5050Spec(Table):
    manufacturer: TopicName
    serial: TopicName | None = Field(None, description="Default: the vehicle's name.")
    version: Literal["2.0", "2.1", "3.0"] = "2.1"
    interface: TopicName | None = Field(None, description="The topics' first level: uagv, or in 3.0 vda5050.")
    node: str | None = Field(None, description="Where the simulator puts it. Default: at or near its start.")
    station_type: Label = "floor"
    load_type: Label = "EPAL"
    parameters: Parameters = Field({}, description="More for every pick and drop.")
    charge_below: float = Field(20, ge=0, le=100, description="Per cent, and itself low. 0: never.")
    charge_to: float = Field(80, ge=0, le=100, description="Per cent.")
    horizon: bool = Field(True, description="Whether it is sent nodes that are not released yet.")
    optional_fields: bool = Field(True, description="Whether it is sent angles, deviations and limits.")
    load_sensor: bool = Field(True, description="Whether its `loads` are believed.")

    @model_validator(mode="after")
    def _charges_upwards(self) -> Self:
        if self.charge_to <= self.charge_below:
            raise ValueError("charge_to is not above charge_below. Raise it.")
        return self

    def topic(self, name: str) -> str:
        """What the vehicle's topics begin with."""
        interface = self.interface or ("vda5050" if self.version == "3.0" else "uagv")
        return f"{interface}/v{self.version[0]}/{self.manufacturer}/{self.serial or name}"
