// The JSON that ../views.rs and ../day.rs write. Only the type check reads this file; it generates
// the API's messages from proto/, so a script cannot name a field that the API lacks.

import type * as admin from "#api/admin_pb.js";
import type * as bounds from "#api/bounds_pb.js";
import type * as common from "#api/common_pb.js";
import type * as concerns from "#api/concerns_pb.js";
import type * as margin from "#api/margin_pb.js";
import type * as marketData from "#api/market_data_pb.js";
import type * as overrides from "#api/overrides_pb.js";
import type * as rateCalculations from "#api/rate_calculations_pb.js";
import type * as rates from "#api/rates_pb.js";
import type * as sessions from "#api/sessions_pb.js";
import type * as volatility from "#api/volatility_pb.js";

/** The server spells out every field that is not absent, and its doubles are finite. */
type Sent<T> = T extends "NaN" | "Infinity" | "-Infinity"
  ? never
  : T extends (infer Entry)[]
    ? Sent<Entry>[]
    : T extends object
      ? { [Field in keyof T]-?: Sent<T[Field]> }
      : T;

export type Concern = Sent<concerns.ConcernJson>;
export type ContractBounds = Sent<bounds.ContractBoundsJson>;
export type Curve = Sent<volatility.CurveJson>;
export type Explanation = Sent<sessions.ExplanationJson>;
export type FeedStatus = Sent<marketData.FeedStatusJson>;
export type Fixing = Sent<rates.RusfarFixingJson> & { doubts: string[] };
export type Halt = Sent<bounds.HaltJson>;
export type InstrumentStatus = Sent<marketData.InstrumentStatusJson>;
export type Meeting = Sent<rateCalculations.KeyRateMeetingJson>;
export type Override = Sent<bounds.OverrideJson>;
export type Probabilities = Sent<rates.KeyRateProbabilitiesJson>;
export type Proposal = Sent<overrides.ProposalJson>;
export type Settlement = Sent<sessions.SettlementJson>;
export type Step = Sent<sessions.StepJson>;

/** What comes with every page. */
export interface Frame {
  server: Sent<admin.GetStatusResponseJson>;
  timeZone: string;
  caller: string | null;
  latestSession: Sent<sessions.SessionReportJson> | null;
  missedSession: Sent<sessions.MissedSessionJson> | null;
}

/** What a page needs besides its view: the frame, and what the reader has chosen. */
export interface Context {
  frame: Frame;
  filter: string;
  contract: string;
}

export interface Instrument {
  corridor: Sent<common.PriceBoundsJson>;
  decimals: number;
  status: InstrumentStatus;
}

/** "…" stands for the step's source. */
export type StepWordings = Record<Step["kind"], [section: string, words: string]>;

export interface Shifts {
  used: number;
  cap: number;
}

export interface Concerns {
  shown: Concern[];
  omittedCount: number;
}

export interface AssetRow {
  concerns: { serious: number; notices: number };
  code: string;
  contracts: string[];
  state: marketData.TradingStateJson;
  halt: Halt | null;
  nearest: Instrument | null;
  marginRate: number;
  futuresShifts: Shifts;
  spreadShifts: Shifts;
  hasPendingParameters: boolean;
  proposals: Proposal[];
}

export interface Change {
  asset: string;
  time: string;
  /** A recalculation has none. */
  adjustment: Sent<bounds.AdjustmentJson> | null;
  caller: string;
  reason: string;
  resumeTime: string | null;
}

export interface Day {
  startTime: string;
  openTime: string;
  closeTime: string;
  now: string;
  sessions: { startTime: string; endTime: string }[];
  changes: Change[];
  omittedCount: number;
  shiftCount: number;
  problem: string | null;
}

export interface MarketView {
  concerns: Concerns;
  assets: AssetRow[];
  heldCommands: Proposal[];
  feeds: FeedStatus[];
  day: Day;
}

export interface AssetView {
  concerns: Concerns;
  heldCommands: Proposal[];
  row: AssetRow;
  bounds: Sent<bounds.AssetBoundsJson>;
  margins: Sent<margin.FutureMarginsJson>[];
  instruments: Instrument[];
  settlement: Settlement | null;
  stepWordings: StepWordings;
  curves: Curve[];
  feeds: FeedStatus[];
  day: Day;
}

export interface VolatilityView {
  curves: Curve[];
}

export interface RatesView {
  /** The latest first. */
  fixings: Fixing[];
  probabilities: Probabilities | null;
}

export interface MarginUnit {
  name: string;
  setBy: string;
  working: Omit<Sent<margin.MarginUnitJson>, "priceMove"> & { priceMove?: number };
  futures: { working: Sent<margin.FutureWorkingJson>; levels: string; scenario: string }[];
}

export interface MarginAccount {
  answer: margin.PortfolioMarginJson & { account: string };
  faults: string[];
  /** Only the first accounts have their working. */
  offsetsSaved: string | null;
  units: MarginUnit[];
}

export interface MarginView {
  accounts: MarginAccount[];
  problems: string[];
}
