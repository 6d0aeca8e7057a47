//! Which roles may call what. A method that is not listed here is denied.

use std::fmt;

use serde::{Deserialize, Serialize};

use self::Allowed::{Anyone, Only, Readers};
use self::Role::{Administrator, Operator, Orchestrator, TradingSystem};

/// A caller's job. Every role may read, and none includes another's commands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Role {
    /// Reads the market, its history and its events
    Reader,
    /// Feeds quotes and orders, and asks for shifts
    TradingSystem,
    /// Loads reference data, and runs sessions, refits and recalculations
    Orchestrator,
    /// Sets parameters, and proposes and approves overrides
    Operator,
    /// Looks after the server and its data, and changes no number
    Administrator,
}

/// Who may call one method.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Allowed {
    /// No credentials are needed.
    Anyone,
    /// Any known caller.
    Readers,
    Only(&'static [Role]),
}

/// Each method, as gRPC names it, with who may call it.
#[rustfmt::skip]
pub(crate) const RULES: &[(&str, Allowed)] = &[
    ("grpc.health.v1.Health/Check", Anyone),
    ("grpc.health.v1.Health/Watch", Anyone),
    ("grpc.reflection.v1.ServerReflection/ServerReflectionInfo", Readers),
    ("grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo", Readers),
    // Its handler asks for the key that replicas share through etcd.
    ("clearing.cluster.v1.PeerService/ReadJournal", Anyone),
    ("clearing.cluster.v1.PeerService/ReadClock", Anyone),

    ("clearing.v1.AdminService/GetStatus", Readers),
    ("clearing.v1.AdminService/AdvanceClock", Only(&[Orchestrator, Administrator])),
    ("clearing.v1.ClockService/AcceptClock", Only(&[Administrator])),

    ("clearing.v1.BoundsService/GetBounds", Readers),
    ("clearing.v1.BoundsService/ListBounds", Readers),
    ("clearing.v1.BoundsService/Shift", Only(&[TradingSystem, Orchestrator, Operator])),
    ("clearing.v1.BoundsService/HaltTrading", Only(&[Operator])),
    ("clearing.v1.BoundsService/ResumeTrading", Only(&[Operator])),

    ("clearing.v1.EventService/Subscribe", Readers),

    ("clearing.v1.HistoryService/GetStateAsOf", Readers),
    ("clearing.v1.HistoryService/ListAuditEntries", Readers),
    ("clearing.v1.HistoryService/GetRecord", Readers),
    ("clearing.v1.HistoryService/ExplainBounds", Readers),
    ("clearing.v1.HistoryService/PreviewProposal", Readers),

    ("clearing.v1.MarginService/CalculateMargins", Readers),
    ("clearing.v1.MarginService/StreamMargins", Readers),
    ("clearing.v1.MarginService/ExplainMarginChange", Readers),
    ("clearing.v1.MarginService/ListInstrumentMargins", Readers),

    ("clearing.v1.MarketDataService/Feed", Only(&[TradingSystem])),
    ("clearing.v1.MarketDataService/GetInstrumentStatus", Readers),
    ("clearing.v1.MarketDataService/ListAssetStatuses", Readers),

    ("clearing.v1.OverrideService/Propose", Only(&[Operator])),
    ("clearing.v1.OverrideService/Approve", Only(&[Operator])),
    ("clearing.v1.OverrideService/Cancel", Only(&[Operator])),
    ("clearing.v1.OverrideService/Recalculate", Only(&[Orchestrator, Operator])),
    ("clearing.v1.OverrideService/ListProposals", Readers),

    ("clearing.v1.RatesService/CalculateRusfar", Readers),
    ("clearing.v1.RatesService/CalculateKeyRateProbabilities", Readers),
    ("clearing.v1.RatesService/CalculateGCurve", Readers),
    ("clearing.v1.RatesService/CalculateFundingMargin", Readers),
    ("clearing.v1.RatesService/CalculateAverageLife", Readers),
    ("clearing.v1.RatesService/CalculateForecasts", Readers),
    ("clearing.v1.RatesService/GetRateReferenceData", Readers),
    ("clearing.v1.RatesService/ListRusfarFixings", Readers),
    ("clearing.v1.RatesService/GetKeyRateProbabilities", Readers),
    ("clearing.v1.RatesService/UpdateRateReferenceData", Only(&[Orchestrator, Operator])),
    ("clearing.v1.RatesService/VoidRusfarFixing", Only(&[Operator])),

    ("clearing.v1.ReferenceDataService/ApplyReferenceData", Only(&[Orchestrator, Operator])),
    ("clearing.v1.ReferenceDataService/GetAsset", Readers),
    ("clearing.v1.ReferenceDataService/ListAssets", Readers),
    ("clearing.v1.ReferenceDataService/GetMarket", Readers),
    ("clearing.v1.ReferenceDataService/Delist", Only(&[Operator])),

    ("clearing.v1.SessionService/RunSession", Only(&[Orchestrator])),
    ("clearing.v1.SessionService/SupplySamples", Only(&[Orchestrator])),
    ("clearing.v1.SessionService/GetSettlement", Readers),
    ("clearing.v1.SessionService/GetLatestSession", Readers),

    ("clearing.v1.StorageService/GetStorage", Only(&[Administrator])),
    ("clearing.v1.StorageService/Backup", Only(&[Administrator])),
    ("clearing.v1.StorageService/Archive", Only(&[Administrator])),

    ("clearing.v1.VolatilityService/ApplySeries", Only(&[Orchestrator, Operator])),
    ("clearing.v1.VolatilityService/RefitCurves", Only(&[Orchestrator])),
    ("clearing.v1.VolatilityService/ReleaseCurve", Only(&[Operator])),
    ("clearing.v1.VolatilityService/ListSeries", Readers),
    ("clearing.v1.VolatilityService/GetCurve", Readers),
    ("clearing.v1.VolatilityService/ListCurves", Readers),
    ("clearing.v1.VolatilityService/ValueCurve", Readers),
];

impl Allowed {
    pub(super) fn includes(self, roles: &[Role]) -> bool {
        match self {
            Anyone | Readers => true,
            Only(allowed) => roles.iter().any(|role| allowed.contains(role)),
        }
    }
}

impl fmt::Display for Allowed {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let roles = match self {
            Anyone | Readers => &[Role::Reader],
            Only(roles) => *roles,
        };
        let names = roles
            .iter()
            .filter_map(clap::ValueEnum::to_possible_value)
            .map(|role| role.get_name().to_owned());
        out.write_str(&names.collect::<Vec<_>>().join(" or "))
    }
}
