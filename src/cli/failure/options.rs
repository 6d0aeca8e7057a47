//! A refusal names the fields of a request. Whoever typed a command knows its options instead.

use clap::parser::ValueSource;
use clap::{Arg, ArgMatches, Command, CommandFactory};

/// Fields whose options have other names. The rest are found by their likeness.
const SYNONYMS: &[(&str, &str)] = &[
    ("effective_time", "at"),
    ("first_date", "from"),
    ("last_date", "to"),
    ("start_time", "from"),
    ("end_time", "to"),
    ("proposal_id", "proposal"),
    ("session", "name"),
    ("time", "at"),
];
/// Parts of a path that add nothing to the option and the value.
const IDLE_FIELDS: &[&str] = &["set", "rate", "code", "contract", "tenor", "volume"];
/// What tells a file's name from a path of fields.
const FILE_ENDINGS: &[&str] = &[".csv", ".json", ".toml", ".tsv", ".txt", ".xls", ".xlsx"];

/// The command that was typed, and what it was given.
pub(super) struct Typed {
    command: Command,
    matches: ArgMatches,
}

impl Typed {
    pub fn of_process() -> Option<Self> {
        let mut command = crate::cli::Arguments::command();
        command.build();
        let mut matches = command.clone().try_get_matches().ok()?;
        while let Some((name, inner)) = matches.remove_subcommand() {
            (command, matches) = (command.find_subcommand(name)?.clone(), inner);
        }
        // A server's faults name its settings, which may as well come from a file or the environment.
        (command.get_name() != "serve").then_some(Self { command, matches })
    }

    /// Rewords a fault, which is `[ASSET: ]field[ = value:] rule`; any other line stays as it is.
    pub fn reword(&self, line: &str) -> String {
        let asset = line
            .split_once(": ")
            .filter(|(asset, _)| !asset.contains(' '));
        let (asset, fault) = line.split_at(asset.map_or(0, |(asset, _)| asset.len() + 2));
        let is_of_path = |c: char| matches!(c, 'a'..='z' | '0'..='9' | '_' | '.' | '[' | ']');
        let (path, rest) = fault.split_at(fault.find(|c| !is_of_path(c)).unwrap_or(fault.len()));
        let is_field = rest.starts_with([' ', '\'']) && !self.was_typed(path);
        let is_sentence = !(rest.starts_with(" = ") || rest.starts_with("'s "));
        let Some(option) = self.option(path, is_sentence).filter(|_| is_field) else {
            return line.to_owned();
        };
        let (value, rule) = rest.split_at(rest.find(": ").unwrap_or(0));
        let words = rule.split_inclusive([' ', ',']).map(|word| {
            let field = word.trim_end_matches([' ', ',']);
            let option = self.option(field, true);
            option.map_or_else(|| word.to_owned(), |option| option + &word[field.len()..])
        });
        format!("{asset}{option}{value}{}", words.collect::<String>())
    }

    /// A fault of a file begins with the file's name, which may look like a path of fields.
    fn was_typed(&self, text: &str) -> bool {
        let ids = self
            .command
            .get_arguments()
            .map(|arg| arg.get_id().as_str());
        let mut values = ids.filter_map(|id| self.matches.get_raw(id)).flatten();
        values.any(|value| value == text)
    }

    /// The option behind the innermost field of `path` that has one. A plain word may be no field at
    /// all, so it is taken for one only outside a sentence, and if that option was given.
    fn option(&self, path: &str, is_in_sentence: bool) -> Option<String> {
        let fields: Vec<_> = path
            .split('.')
            .map(|part| part.split('[').next().unwrap_or(part))
            .collect();
        let is_plain = !path.contains(['_', '.', '[']);
        let is_file = FILE_ENDINGS.iter().any(|ending| path.ends_with(ending));
        if is_file || (is_plain && is_in_sentence) {
            return None;
        }
        let mut found = fields.iter().enumerate().rev();
        let (depth, argument) =
            found.find_map(|(depth, field)| Some((depth, self.argument(field)?)))?;
        let source = self.matches.value_source(argument.get_id().as_str());
        if is_plain && (argument.is_positional() || source != Some(ValueSource::CommandLine)) {
            return None;
        }
        let detail = fields[depth + 1..]
            .last()
            .map(|field| field.replace('_', " "));
        Some(match (argument.get_long(), detail) {
            (Some(long), Some(detail)) if !IDLE_FIELDS.contains(&&*detail) => {
                format!("--{long} ({detail})")
            }
            (Some(long), _) => format!("--{long}"),
            (None, detail) => detail.unwrap_or_else(|| argument.get_id().to_string()),
        })
    }

    fn argument(&self, field: &str) -> Option<&Arg> {
        let synonym = SYNONYMS.iter().find(|(name, _)| *name == field);
        let names = [
            Some(field),
            synonym.map(|(_, option)| *option),
            field.strip_suffix('s'),
        ];
        let shortened = ["_seconds", "_sequence"].map(|unit| field.strip_suffix(unit));
        let id = field.ends_with("_id").then_some("id");
        names
            .into_iter()
            .chain(shortened)
            .chain([id])
            .flatten()
            .find_map(|name| {
                self.command.get_arguments().find(|argument| {
                    let long = argument.get_long().map(|long| long.replace('-', "_"));
                    long.as_deref().unwrap_or(argument.get_id().as_str()) == name
                })
            })
    }
}
