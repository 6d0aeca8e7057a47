//! How a header's title is matched with a column's name, and the unit that may follow the name.

/// What a title says that its column is measured in.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Unit {
    Percent,
    BasisPoints,
    Fraction,
    Roubles,
    Points,
    Lots,
    Years,
    Days,
    MoscowTime,
}

/// The units that a column takes, each with the power of ten that turns it into the column's own.
pub(crate) type Units = &'static [(Unit, i8)];

/// A title's words are joined and lose their dots, so `б. п.` is `бп`.
const UNIT_WORDS: [(Unit, &str); 9] = [
    (
        Unit::Percent,
        "% percent pct pp пп процент проценты процентов процентах",
    ),
    (Unit::BasisPoints, "bp bps basispoints бп"),
    (Unit::Fraction, "fraction decimal доля доли долях"),
    (
        Unit::Roubles,
        "₽ rub rur rouble roubles ruble rubles р руб рубли рублей рублях",
    ),
    (Unit::Points, "points pts пт пункты пунктов пунктах"),
    (
        Unit::Lots,
        "lot lots pcs contracts лот лоты лотов лотах шт штук контрактов",
    ),
    (Unit::Years, "years yrs лет годы годах"),
    (Unit::Days, "days дн дни дней днях"),
    (Unit::MoscowTime, "msk мск"),
];
const MULTIPLE_WORDS: [(i8, &str); 4] = [
    (3, "thousand thousands тыс"),
    (6, "million millions mln mn млн"),
    (9, "billion billions bln bn млрд"),
    (12, "trillion trillions трлн"),
];
const IDLE_WORDS: &str = "in of per annum year pa annual в год годовых";

/// What follows the name in a title such as `Объем, млрд руб.`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Suffix {
    unit: Option<Unit>,
    /// The power of ten of a word such as "million".
    power: i8,
}

impl Suffix {
    /// What `title` adds to `name`, if it is that name with nothing but a unit after it.
    pub fn of(title: &str, name: &str) -> Option<Self> {
        let rest = after_name(title, name)?.to_lowercase();
        if rest.starts_with(|c: char| c.is_alphanumeric() || c == '_') {
            return None;
        }
        let rest = rest.replace("per cent", "%").replace('%', " % ");
        let rest = rest.replace('.', "");
        let (mut power, mut unit) = (0, String::new());
        for word in rest.split(|c: char| c.is_whitespace() || ",()[]*:".contains(c)) {
            match meaning(&MULTIPLE_WORDS, word) {
                Some(multiple) if power == 0 => power = multiple,
                _ if is_among(IDLE_WORDS, word) => {}
                _ => unit += word,
            }
        }
        let unit = match unit.as_str() {
            "" => None,
            unit => Some(meaning(&UNIT_WORDS, unit)?),
        };
        Some(Self { unit, power })
    }

    /// The power of ten to multiply the column by; none if it does not take this unit.
    pub fn power_among(self, units: Units) -> Option<i8> {
        let Some(unit) = self.unit else {
            return Some(self.power);
        };
        let (_, power) = units.iter().find(|(taken, _)| *taken == unit)?;
        Some(power + self.power)
    }
}

fn is_among(words: &str, word: &str) -> bool {
    words.split(' ').any(|known| known == word)
}

fn meaning<T: Copy>(meanings: &[(T, &str)], word: &str) -> Option<T> {
    let found = meanings.iter().find(|(_, words)| is_among(words, word));
    found.map(|&(meaning, _)| meaning)
}

fn counts(letter: char) -> bool {
    !letter.is_whitespace() && !matches!(letter, '_' | '-')
}

/// The rest of `title`, if it begins with `name`.
pub(super) fn after_name<'t>(title: &'t str, name: &str) -> Option<&'t str> {
    let folded = |letter: char| match letter {
        _ if letter.is_ascii() => Some(letter.to_ascii_lowercase()),
        'ё' | 'Ё' => Some('е'),
        _ => letter.to_lowercase().next(),
    };
    let mut rest = title.chars();
    for letter in name.chars().filter(|&letter| counts(letter)) {
        if folded(rest.find(|&letter| counts(letter))?) != folded(letter) {
            return None;
        }
    }
    Some(rest.as_str())
}

pub(super) fn same_name(title: &str, name: &str) -> bool {
    after_name(title, name).is_some_and(|rest| !rest.contains(counts))
}

/// Whether `title` is `name`, with or without a unit.
pub(super) fn bears(title: &str, name: &str) -> bool {
    Suffix::of(title, name).is_some() || same_name(title, name)
}
