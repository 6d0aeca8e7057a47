//! Damped Gauss–Newton descent on the criterion, within the bounds, one curve in each lane.
//!
//! The criterion's valleys are long and curved, because a, b and d can make up for most of any
//! change in s, c and e. So after each step those three are solved for again, to put the curve
//! where the linear model said that it would be at a few anchors. That straightens the valleys.

use pulp::Simd;

use super::Problem;
use super::linear::Quadratic;
use super::monotone::Penalty;
use crate::vol::kernel::Task;
use crate::vol::kernel::rows::Rows;
use crate::vol::kernel::terms::{Loss, Shape, splat_each};
use crate::vol::kernel::vector::{CURVES, Curves, Layout, STRIKES, Strikes, Vector};
use crate::vol::parameters::Region;

/// The places of a, b and d, in which the curve is linear.
const LINEAR: [usize; 3] = [1, 2, 4];
/// Multiplies a diagonal entry so that its unknown cannot move.
const RIGID: f64 = 1e10;
/// Keeps a diagonal entry positive when its parameter has no effect.
const TINY: f64 = 1e-14;

/// The damping after a step that lowered the cost, and after one that did not, as multiples of what it was.
const DAMPING_CHANGES: [f64; 2] = [1.0 / 6.0, 9.0];
/// The least and the most damping.
const DAMPING_RANGE: [f64; 2] = [1e-7, 1e6];
/// The share of the damping that a, b and d get, since the model is exact in them.
const LINEAR_DAMPING: f64 = 0.1;
/// Damping also shortens the whole step, by one plus this multiple of it.
const SHORTENING: f64 = 3.0;
/// The caution of [`Loss::term`] as a multiple of the damping, and the least that it may be.
const CAUTION_PER_DAMPING: f64 = 300.0;
const LEAST_CAUTION: f64 = 0.3;

/// A curve as the shift, a, b, c, d and e², with its cost when last seen.
#[derive(Debug, Clone, Copy)]
pub struct Trial {
    pub values: [f64; 6],
    pub cost: f64,
}

/// What a descent minimises, and for how long.
#[derive(Clone, Copy)]
pub struct Descent<'a> {
    pub problem: &'a Problem<'a>,
    /// The bounds of a [`Trial`]'s values.
    pub region: Region,
    pub quotes: &'a Rows<6>,
    /// Each anchor's x, the market's volatility near it, and its weight.
    pub anchors: &'a Rows<3>,
    pub penalty: Option<Penalty<'a>>,
    /// Whether a, b and d are first fitted to the market at the anchors.
    pub from_anchors: bool,
    pub first_damping: f64,
    pub max_steps: usize,
    /// The descent ends early once no step promises this share of the cost.
    pub tolerance: f64,
}

impl Descent<'_> {
    /// Improves every trial in `f32`, sixteen at a time.
    pub fn explore(&self, trials: &mut [Trial]) {
        for trials in trials.chunks_mut(CURVES) {
            self.problem
                .settings
                .instructions
                .run(Explore(self, trials));
        }
    }

    /// Improves one trial in `f64`.
    pub fn polish(&self, trial: Trial) -> Trial {
        self.problem.settings.instructions.run(Polish(self, trial))
    }

    #[inline(always)]
    fn descend<V: Layout>(&self, mut values: [V; 6]) -> ([V; 6], V) {
        let zero = values[0].splat(0.0);
        let bounds = [
            splat_each(zero, self.region.lower),
            splat_each(zero, self.region.upper),
        ];
        let mut cost = zero.splat(f64::INFINITY);
        let mut model = Quadratic::new(zero);
        let mut damping = zero.splat(self.first_damping);
        let mut trial = values;
        if self.from_anchors {
            trial = self.fit_anchors(values, None, &bounds);
        }
        for remaining in (0..=self.max_steps).rev() {
            let caution = (damping * CAUTION_PER_DAMPING)
                .max(zero.splat(LEAST_CAUTION))
                .min(zero.splat(1.0));
            let (trial_cost, trial_model) = self.evaluate(trial, caution);
            model.replace_if_less(trial_cost, cost, &trial_model);
            for index in 0..6 {
                values[index] = trial_cost.if_less(cost, trial[index], values[index]);
            }
            damping = trial_cost.if_less(
                cost,
                damping * DAMPING_CHANGES[0],
                damping * DAMPING_CHANGES[1],
            );
            damping = damping
                .max(zero.splat(DAMPING_RANGE[0]))
                .min(zero.splat(DAMPING_RANGE[1]));
            cost = trial_cost.min(cost);
            if remaining == 0 {
                break;
            }

            let step = bounded_step(&model, &values, &bounds, damping);
            let mut promise = zero;
            for index in 0..6 {
                trial[index] = (values[index] + step[index])
                    .max(bounds[0][index])
                    .min(bounds[1][index]);
                promise = model.gradient[index].mul_add(step[index], promise);
            }
            if (cost * self.tolerance - promise.abs()).min(zero).least() == 0.0 {
                break;
            }
            trial = self.fit_anchors(trial, Some((&values, &step)), &bounds);
        }
        (values, cost)
    }

    #[inline(always)]
    fn evaluate<V: Layout>(&self, values: [V; 6], caution: V) -> (V, Quadratic<V, 6>) {
        let zero = caution.splat(0.0);
        let (shape, loss) = (shape(values), Loss::new(zero, self.problem.settings));
        let (mut cost, mut model) = (zero, Quadratic::new(zero));
        for block in 0..V::blocks(self.quotes) {
            let row = zero.read(self.quotes, block);
            let point = shape.at(row[0]);
            let term = loss.term(point.volatility, &row, caution);
            cost = cost + term.value;
            model.add(&shape.derivatives(&point), term.slope, term.curvature);
        }
        if let Some(penalty) = &self.penalty {
            cost = cost + penalty.add(&shape, &loss, self.problem, &mut model);
        }
        model.total();
        (cost.total(), model)
    }

    /// Solves for a, b and d, so that the curve at the anchors is what a linear step from another
    /// curve predicts, or else what the market says.
    #[inline(always)]
    fn fit_anchors<V: Layout>(
        &self,
        mut values: [V; 6],
        predicted: Option<(&[V; 6], &[V; 6])>,
        [lower, upper]: &[[V; 6]; 2],
    ) -> [V; 6] {
        let zero = values[0].splat(0.0);
        let mut model = Quadratic::<V, 3>::new(zero);
        let new = shape(values);
        let old = match predicted {
            Some((origin, _)) => shape(*origin),
            None => new,
        };
        for block in 0..V::blocks(self.anchors) {
            let [x, mut target, weight] = zero.read(self.anchors, block);
            if let Some((_, step)) = predicted {
                let point = old.at(x);
                target = point.volatility;
                for (derivative, change) in old.derivatives(&point).into_iter().zip(step) {
                    target = derivative.mul_add(*change, target);
                }
            }
            let point = new.at(x);
            model.add(
                &[zero.splat(1.0), point.wing, point.skew],
                weight * (point.volatility - target),
                weight,
            );
        }
        model.total();
        let origin = [values[LINEAR[0]], values[LINEAR[1]], values[LINEAR[2]]];
        let mut limits = [origin; 2];
        for (place, index) in LINEAR.into_iter().enumerate() {
            model.matrix[place][place] =
                model.matrix[place][place] * (1.0 + 16.0 * V::PRECISION.epsilon) + TINY;
            (limits[0][place], limits[1][place]) = (lower[index], upper[index]);
        }
        let step = solve_within(model, &origin, &limits);
        for (place, index) in LINEAR.into_iter().enumerate() {
            values[index] = (origin[place] + step[place])
                .max(lower[index])
                .min(upper[index]);
        }
        values
    }
}

#[inline(always)]
fn shape<V: Vector>([shift, a, b, c, d, e_squared]: [V; 6]) -> Shape<V> {
    Shape::new([shift, a, b, c, d, e_squared.sqrt()])
}

/// The damped step. A parameter that the gradient presses against its bound stays there.
#[inline(always)]
fn bounded_step<V: Vector>(
    model: &Quadratic<V, 6>,
    values: &[V; 6],
    bounds: &[[V; 6]; 2],
    damping: V,
) -> [V; 6] {
    let zero = damping.splat(0.0);
    let mut damped = *model;
    for index in 0..6 {
        let share = if LINEAR.contains(&index) {
            damping * LINEAR_DAMPING
        } else {
            damping
        };
        let diagonal =
            model.matrix[index][index] * (share + (1.0 + 8.0 * V::PRECISION.epsilon)) + TINY;
        let room = model.gradient[index].if_less(
            zero,
            bounds[1][index] - values[index],
            values[index] - bounds[0][index],
        );
        damped.matrix[index][index] = zero.if_less(room, diagonal, diagonal * RIGID);
        damped.gradient[index] = model.gradient[index] / (damping * SHORTENING + 1.0);
    }
    solve_within(damped, values, bounds)
}

/// Solves once, pins whatever left its bounds to them, and solves for the rest again.
#[inline(always)]
fn solve_within<V: Vector, const N: usize>(
    mut model: Quadratic<V, N>,
    values: &[V; N],
    [lower, upper]: &[[V; N]; 2],
) -> [V; N] {
    let zero = values[0].splat(0.0);
    let free = model.solve();
    for index in 0..N {
        let allowed = free[index]
            .max(lower[index] - values[index])
            .min(upper[index] - values[index]);
        let pin = zero.if_less(
            (allowed - free[index]).abs(),
            model.matrix[index][index] * RIGID,
            zero,
        );
        model.matrix[index][index] = model.matrix[index][index] + pin;
        model.gradient[index] = model.gradient[index] - pin * allowed;
    }
    model.solve()
}

struct Explore<'a>(&'a Descent<'a>, &'a mut [Trial]);

impl Task for Explore<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let Self(descent, trials) = self;
        let mut values = [Curves::new(simd, [0.0; CURVES]); 6];
        for (index, vector) in values.iter_mut().enumerate() {
            let lanes =
                std::array::from_fn(|lane| trials[lane % trials.len()].values[index] as f32);
            *vector = Curves::new(simd, lanes);
        }
        let (values, cost) = descent.descend(values);
        let (values, cost) = (values.map(Curves::lanes), cost.lanes());
        for (lane, trial) in trials.iter_mut().enumerate() {
            trial.values = descent.region.clamp(values.map(|lanes| lanes[lane].into()));
            trial.cost = cost[lane].into();
        }
    }
}

struct Polish<'a>(&'a Descent<'a>, Trial);

impl Task for Polish<'_> {
    type Output = Trial;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Trial {
        let Self(descent, trial) = self;
        let (values, cost) =
            descent.descend(splat_each(Strikes::new(simd, [0.0; STRIKES]), trial.values));
        Trial {
            values: values.map(|vector| vector.lanes()[0]),
            cost: cost.lanes()[0],
        }
    }
}
