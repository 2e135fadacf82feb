"""The shape of an entry of `[connections]`."""

from typing import Annotated, Literal

from pydantic import Field

from cell_model import limits
from cell_model.spec_types import Table

Security = Literal["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"]
_Text = Annotated[str, Field(min_length=1, max_length=limits.MAPPING_TEXT)]


class LifeSpec(Table):
    """A bit that keeps changing for as long as its writer runs."""

    read: _Text | None = Field(None, description="The PLC's. While it stands, the devices are offline.")
    write: _Text | None = Field(None, description="The controller's.")
    every: float = Field(1, ge=0.02, le=3600, description="Seconds between two changes, of either.")


class ConnectionSpec(Table):
    url: _Text = Field(description="opc.tcp://HOST:PORT or modbus://HOST:PORT.")
    poll: float = Field(0.05, ge=0.001, le=60, description="Seconds between two looks at the signals.")
    timeout: float = Field(3, ge=0.05, le=60, description="Seconds that an answer may take.")
    life: LifeSpec | None = None

    unit: int = Field(1, ge=0, le=255, description="For Modbus: the unit id.")
    word_order: Literal["high-first", "low-first"] = Field(
        "high-first", description="For Modbus: of the two registers of a 32-bit value."
    )

    username: _Text | None = Field(None, description="For OPC UA, as are all keys below.")
    password_file: _Text | None = None
    security: Security | None = Field(None, description="The policy of a signed and encrypted session.")
    encrypt: bool = Field(True, description="False: the session is only signed.")
    cert_file: _Text | None = Field(None, description="The controller's certificate.")
    key_file: _Text | None = Field(None, description="Its private key.")
    server_cert_file: _Text | None = Field(None, description="The only certificate that the server may have.")
