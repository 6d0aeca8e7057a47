//! Where the refined search's descents start, and how many of them go how far.

use super::descent::{Descent, Trial};
use super::sobol;
use crate::market::Rules;

/// What differs between the searches of two versions of the rules.
pub struct Plan {
    families: &'static [Family],
    /// The rounds of a race: how many trials go on, and for how many steps.
    pub rounds: [(usize, usize); 2],
    /// The stiffness of monotonicity's penalty before its race, and during it.
    pub stiffness: [f64; 2],
    /// How many leaders of that race are tightened, and for how many steps at a time.
    pub tightened: (usize, usize),
}

/// Shapes spread evenly over the logarithms of c and e; a, b and d come from the anchors.
struct Family {
    count: usize,
    /// The shift, from the reach of the quotes and a place between −1 and 1.
    shift: fn(f64, f64) -> f64,
    c: (f64, f64),
    e: (f64, f64),
}

/// Smooth smiles, more densely at the centre of the quotes.
const fn smiles(count: usize) -> Family {
    Family {
        count,
        shift: |reach, along| reach * along * (1.0 + 2.0 * along.abs()) / 3.0,
        c: (0.06, 8.0),
        e: (0.75, 12.0),
    }
}

/// Wide bowls, whose centre may lie beyond the quotes.
const BOWLS: Family = Family {
    count: 16,
    shift: |_, along| 2.5 * along,
    c: (0.002, 0.06),
    e: (0.3, 3.0),
};

/// Smiles with a sharp step. A descent cannot move a step far, so they stand close together.
const STEPS: Family = Family {
    count: 64,
    shift: |reach, along| reach * along,
    c: (0.05, 1.2),
    e: (20.0, 20.0),
};

const NARROW: Plan = Plan {
    families: &[smiles(112)],
    rounds: [(48, 6), (16, 12)],
    stiffness: [1.0, 10.0],
    tightened: (4, 20),
};

const WIDE: Plan = Plan {
    families: &[smiles(64), BOWLS, STEPS],
    rounds: [(64, 6), (16, 12)],
    stiffness: [10.0, 100.0],
    tightened: (8, 40),
};

impl Plan {
    pub fn of(rules: Rules) -> &'static Self {
        if rules.widens_search() {
            &WIDE
        } else {
            &NARROW
        }
    }

    pub fn seeds(&self, descent: &Descent) -> Vec<Trial> {
        let rows = &descent.problem.rows;
        let reach = 0.45 * (rows[rows.len() - 1][0] - rows[0][0]).min(3.0);
        let between =
            |(least, most): (f64, f64), share: f64| least * libm::pow(most / least, share);
        let seed = |family: &Family, index| {
            let [along, wing, fade, ..] = sobol::point(index);
            let shift = (family.shift)(reach, 2.0 * along - 1.0);
            let (c, e) = (between(family.c, wing), between(family.e, fade));
            Trial {
                values: descent.region.clamp([shift, 0.0, 0.0, c, 0.0, e * e]),
                cost: f64::INFINITY,
            }
        };
        let seeds =
            |family: &'static Family| (0..family.count).map(move |index| seed(family, index));
        self.families.iter().flat_map(seeds).collect()
    }
}
