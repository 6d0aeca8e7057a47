//! The command lines of overrides, manual prices and recalculations.

use crate::cli::view::{Moment, Reads, Reason, Writes, choice};
use crate::files::market::text::{Rule, Text};
use crate::proto::v1::change::Kind;
use crate::proto::v1::{self, ManualPriceGround};

#[derive(Debug, clap::Subcommand)]
pub(in crate::cli) enum Command {
    /// Print the bounds that new risk rates would give
    #[command(
        after_help = "Example:\n  clearing override preview OIL --margin-rates 0.2 0.26 0.34"
    )]
    Preview {
        #[command(flatten)]
        rates: Rates,
        #[command(flatten)]
        reads: Reads,
    },
    /// Propose new risk rates, which apply at least 15 minutes after their approval
    #[command(
        after_help = "Rates are fractions: 0.17 is 17%. For rate futures, interest-risk rates are in price points.

Examples:
  clearing override propose OIL --margin-rates 0.2 0.26 0.34 --reason 'supply shock'
  clearing override propose OIL --interest-risk-rates 30=0.12 365=0.08 --lasting --at 16:00 --reason 'new curve'
  clearing override propose OIL --contract OIL-2=0.15:0.1 --reason 'squeeze in the second month'"
    )]
    Propose {
        #[command(flatten)]
        rates: Rates,
        /// When it applies [default: 15 minutes after its approval]
        #[arg(long, value_name = "TIME")]
        at: Option<Moment>,
        /// Why, for the approver and the audit trail
        #[arg(long, value_name = "TEXT")]
        reason: String,
        #[command(flatten)]
        writes: Writes,
    },
    /// Propose a manual settlement price for a contract's next session
    #[command(
        after_help = "Example:\n  clearing override price OIL-1 81.35 --ground final_settlement --reason 'the index is published'"
    )]
    Price {
        /// The contract
        contract: String,
        /// The price, on the contract's step grid
        #[arg(value_parser = String::read, allow_negative_numbers = true)]
        price: String,
        /// The ground for it
        #[arg(long, value_parser = choice::<ManualPriceGround>())]
        ground: ManualPriceGround,
        /// Why, for the approver and the audit trail
        #[arg(long, value_name = "TEXT")]
        reason: String,
        #[command(flatten)]
        writes: Writes,
    },
    /// Propose a manual Spot for an asset's next session, as after a share split
    #[command(
        after_help = "Example:\n  clearing override spot BANK 3030 --reason 'a split of ten for one'"
    )]
    Spot {
        /// The asset
        asset: String,
        /// The Spot, in the futures' units
        #[arg(value_parser = String::read, allow_negative_numbers = true)]
        spot: String,
        /// Why, for the approver and the audit trail
        #[arg(long, value_name = "TEXT")]
        reason: String,
        #[command(flatten)]
        writes: Writes,
    },
    /// Approve a proposal; with access control on, not one's own
    #[command(after_help = "Example:\n  clearing override approve 42")]
    Approve {
        /// The proposal's id, as `clearing override list` prints it
        id: u64,
        #[command(flatten)]
        writes: Writes,
    },
    /// Withdraw a proposal or a recalculation that has not applied yet
    #[command(
        after_help = "Example:\n  clearing override cancel 42 --reason 'the market has calmed'"
    )]
    Cancel {
        /// The proposal's id, as `clearing override list` prints it
        id: u64,
        /// Why, for the audit trail
        #[arg(long, value_name = "TEXT")]
        reason: String,
        #[command(flatten)]
        writes: Writes,
    },
    /// Print the proposals that wait for approval or for their time
    List {
        /// The assets [default: all]
        #[arg(value_name = "ASSET")]
        assets: Vec<String>,
        #[command(flatten)]
        reads: Reads,
    },
}

/// The values of an override.
#[derive(Debug, clap::Args)]
#[command(group = clap::ArgGroup::new("values").required(true).multiple(true))]
pub(in crate::cli) struct Rates {
    /// The asset
    pub asset: String,
    /// New margin rates of levels 1 to 3
    #[arg(long, num_args = 3, value_names = ["MR1", "MR2", "MR3"], action = clap::ArgAction::Set)]
    #[arg(value_parser = String::read, group = "values")]
    margin_rates: Option<Vec<String>>,
    /// A new curve of interest-risk rates, by key term
    #[arg(long, num_args = 1.., value_name = "DAYS=RATE", value_parser = term_rate, group = "values")]
    interest_risk_rates: Vec<v1::TermRate>,
    /// One contract's own interest-risk rates; may be repeated
    #[arg(long, value_name = "CODE=UP:DOWN", value_parser = contract_rates, group = "values")]
    contract: Vec<v1::ContractInterestRisk>,
    /// Change the asset's parameters too, so that the rates outlive the next session
    #[arg(long)]
    lasting: bool,
}

impl Rates {
    pub(super) fn change(&self) -> Option<v1::Change> {
        let levels = self
            .margin_rates
            .clone()
            .and_then(|levels| <[String; 3]>::try_from(levels).ok());
        let mut interest_risk_rates = self.interest_risk_rates.clone();
        interest_risk_rates.sort_by_key(|point| point.days);
        let values = v1::Override {
            margin_rates: levels.map(|[level1, level2, level3]| v1::MarginRates {
                level1,
                level2,
                level3,
            }),
            interest_risk_rates,
            contracts: self.contract.clone(),
            lasting: self.lasting,
        };
        Some(v1::Change {
            kind: Some(Kind::RiskOverride(values)),
        })
    }
}

fn term_rate(text: &str) -> Result<v1::TermRate, Rule> {
    let (days, rate) = text
        .split_once('=')
        .ok_or("must be DAYS=RATE, such as 30=0.12")?;
    Ok(v1::TermRate {
        days: Text::read(days)?,
        rate: Text::read(rate)?,
    })
}

fn contract_rates(text: &str) -> Result<v1::ContractInterestRisk, Rule> {
    let parts = text
        .split_once('=')
        .and_then(|(code, rates)| Some((code, rates.split_once(':')?)));
    let (code, (up, down)) = parts.ok_or("must be CODE=UP:DOWN, such as OIL-2=0.15:0.1")?;
    Ok(v1::ContractInterestRisk {
        contract: code.to_owned(),
        up: Text::read(up)?,
        down: Text::read(down)?,
    })
}

#[derive(Debug, clap::Args)]
#[command(
    after_help = "Outside trading it applies at once. During trading it is announced, applies 15 minutes later, and halts.

Examples:
  clearing recalculate --dry-run
  clearing recalculate OIL --at 16:00 --reason 'new margin rates'"
)]
pub(in crate::cli) struct Recalculate {
    /// The assets [default: all that have pending parameters]
    #[arg(value_name = "ASSET")]
    pub(super) assets: Vec<String>,
    /// When it applies [default: as soon as the rules allow]
    #[arg(long, value_name = "TIME")]
    pub(super) at: Option<Moment>,
    #[command(flatten)]
    pub(super) reason: Reason,
    #[command(flatten)]
    pub(super) writes: Writes,
}
