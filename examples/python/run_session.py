"""An orchestrator in stock grpcio: opens an asset, runs a session and prints its bounds.

docs/api.md shows how to generate the stubs. Usage: run_session.py [ADDRESS]
"""

import datetime
import sys
import uuid

import grpc
from clearing.v1 import (
    common_pb2,
    reference_data_pb2,
    reference_data_pb2_grpc,
    sessions_pb2,
    sessions_pb2_grpc,
)
from google.type import date_pb2


def future(code: str, days_left: int, price: str) -> reference_data_pb2.Contract:
    day = datetime.datetime.now(datetime.UTC) + datetime.timedelta(days=days_left)
    return reference_data_pb2.Contract(
        code=code,
        last_trading_day=date_pb2.Date(year=day.year, month=day.month, day=day.day),
        min_step="0.01",
        step_price="8",
        starting_price=price,
    )


def open_wheat(channel: grpc.Channel) -> None:
    wheat = reference_data_pb2.AssetDefinition(
        code="WHEAT",
        kind=reference_data_pb2.ASSET_KIND_PRICE,
        parameters=reference_data_pb2.AssetParameters(
            margin_rates=common_pb2.MarginRates(
                level1="0.1", level2="0.15", level3="0.2"
            ),
            interest_risk_rates=[common_pb2.TermRate(days=30, rate=0.02)],
            interest_rates=[common_pb2.TermRate(days=30, rate=0.12)],
        ),
        contracts=[future("WHEAT1", 45, "80.00"), future("WHEAT2", 135, "82.40")],
    )
    reference_data_pb2_grpc.ReferenceDataServiceStub(channel).ApplyReferenceData(
        reference_data_pb2.ApplyReferenceDataRequest(
            request_id=str(uuid.uuid4()), assets=[wheat]
        )
    )


def run_session(channel: grpc.Channel) -> sessions_pb2.RunSessionResponse:
    """Only the near future has quotes, so the far one follows it."""
    near = sessions_pb2.ContractSamples(
        contract="WHEAT1",
        samples=[
            sessions_pb2.Sample(bid="81.20", ask="81.26", last="81.24"),
            sessions_pb2.Sample(bid="81.22", ask="81.28", last="81.26"),
        ],
    )
    # After a time-out, send this very request again: the id makes a retry safe.
    request = sessions_pb2.RunSessionRequest(
        request_id=str(uuid.uuid4()),
        assets=["WHEAT"],
        samples=[sessions_pb2.AssetSamples(asset="WHEAT", contracts=[near])],
    )
    stub = sessions_pb2_grpc.SessionServiceStub(channel)
    response: sessions_pb2.RunSessionResponse = stub.RunSession(request, timeout=10)
    return response


def main() -> None:
    address = sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:50051"
    with grpc.insecure_channel(address) as channel:
        try:
            open_wheat(channel)
            response = run_session(channel)
        except grpc.RpcError as error:
            sys.exit(f"{error.code().name}: {error.details()}")

    print(f"session recorded at sequence number {response.receipt.sequence}")
    for contract in response.bounds[0].contracts:
        print(
            f"{contract.contract} settled at {contract.settlement_price}, "
            f"corridor {contract.corridor.lower} to {contract.corridor.upper}"
        )


if __name__ == "__main__":
    main()
