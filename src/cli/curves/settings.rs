//! A series' model and the settings of its fit on the command line, for a server and for a file alike.

use crate::files::market::series::read_bound;
use crate::proto::v1::{self, CurveSearch, ParameterRange};
use crate::vol::Parameter;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Fit")]
pub(in crate::cli) struct FitOptions {
    /// Which search to run [default: refined]
    #[arg(long, value_enum)]
    search: Option<Search>,
    /// The flat volatility of the first day, in percent
    #[arg(long, value_name = "PERCENT")]
    first_day_volatility: Option<f64>,
    /// The least volatility [default: 1]
    #[arg(long, value_name = "PERCENT")]
    floor: Option<f64>,
    /// The greatest volatility [default: 1000]
    #[arg(long, value_name = "PERCENT")]
    cap: Option<f64>,
    /// A parameter's range, such as c=0:2; an empty side is lifted
    #[arg(long, value_name = "LETTER=LOWER:UPPER", value_parser = read_bound)]
    bound: Vec<(Parameter, ParameterRange)>,
    /// Errors well under this count as squares, and larger ones in full [default: 0.1]
    #[arg(long, value_name = "POINTS")]
    smoothing: Option<f64>,
    /// The weight of the pull toward the middle of a strike's quotes [default: 0.1]
    #[arg(long, value_name = "WEIGHT")]
    pull: Option<f64>,
    /// The error past which a strike's term levels off [default: 20]
    #[arg(long, value_name = "POINTS")]
    saturation: Option<f64>,
    /// The x at which a strike has half the weight of the centre [default: 0.5]
    #[arg(long, value_name = "X")]
    width: Option<f64>,
}

#[derive(Debug, Clone, Copy, clap::ValueEnum)]
enum Search {
    /// Least squares from many starts, then the methodology's two stages
    Refined,
    /// The two stages alone
    Methodology,
}

impl FitOptions {
    /// Sets what was given, and leaves the rest.
    pub(in crate::cli) fn edit(&self, settings: &mut v1::FitSettings) {
        match self.search {
            Some(Search::Refined) => settings.set_search(CurveSearch::Refined),
            Some(Search::Methodology) => settings.set_search(CurveSearch::Methodology),
            None => {}
        }
        for (setting, given) in [
            (
                &mut settings.first_day_volatility,
                self.first_day_volatility,
            ),
            (&mut settings.floor, self.floor),
            (&mut settings.cap, self.cap),
            (&mut settings.smoothing, self.smoothing),
            (&mut settings.pull, self.pull),
            (&mut settings.saturation, self.saturation),
            (&mut settings.width, self.width),
        ] {
            *setting = given.or(*setting);
        }
        let v1::ParameterBounds { s, a, b, c, d, e } = settings.bounds.get_or_insert_default();
        let ranges = [s, a, b, c, d, e];
        for &(parameter, range) in &self.bound {
            *ranges[parameter as usize] = Some(range);
        }
    }
}
