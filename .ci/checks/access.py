"""Calls a secured server with a stock grpcio client. access.sh makes the files that it reads."""

import sys
from collections.abc import Callable
from pathlib import Path

import grpc
from clearing.v1 import reference_data_pb2, reference_data_pb2_grpc


def connect(
    address: str, *, token: str | None = None, certificate: str | None = None
) -> grpc.Channel:
    """A channel that trusts the test's authority."""
    identity = (
        [Path(f"{certificate}.{part}").read_bytes() for part in ("key", "pem")]
        if certificate
        else []
    )
    credentials = grpc.ssl_channel_credentials(Path("ca.pem").read_bytes(), *identity)
    if token is not None:
        bearer = grpc.access_token_call_credentials(token)
        credentials = grpc.composite_channel_credentials(credentials, bearer)
    return grpc.secure_channel(address, credentials, [("grpc.enable_http_proxy", 0)])


def outcome(call: Callable[[], object]) -> str:
    """The name of the status that a call ends with."""
    try:
        call()
    except grpc.RpcError as error:
        return error.code().name
    return "OK"


def outcomes(channel: grpc.Channel) -> list[str]:
    """How a read ends, and how a command does."""
    service = reference_data_pb2_grpc.ReferenceDataServiceStub(channel)
    change = reference_data_pb2.ApplyReferenceDataRequest(request_id="calendar-1")
    change.calendar.holidays.add(year=2030, month=1, day=1)
    read = reference_data_pb2.GetMarketRequest()
    return [
        outcome(lambda: service.GetMarket(read, timeout=30)),
        outcome(lambda: service.ApplyReferenceData(change, timeout=30)),
    ]


def main(address: str) -> None:
    """Exits with a message at the first caller who is treated wrongly."""
    operator, reader = (
        Path(f"{role}.token").read_text().strip() for role in ("operator", "reader")
    )
    unknown, read_only = ["UNAUTHENTICATED"] * 2, ["OK", "PERMISSION_DENIED"]
    cases = [
        ("an operator's token", connect(address, token=operator), ["OK", "OK"]),
        ("a reader's token", connect(address, token=reader), read_only),
        ("a certificate", connect(address, certificate="gateway.test"), read_only),
        ("a wrong token", connect(address, token=operator[:-1]), unknown),
        ("no token", connect(address), unknown),
    ]
    for name, channel, expected in cases:
        with channel:
            found = outcomes(channel)
        print(f"{name}: read {found[0]}, change {found[1]}")
        if found != expected:
            sys.exit(f"expected {expected}")


if __name__ == "__main__":
    main(sys.argv[1])
