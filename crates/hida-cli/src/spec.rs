//! The little language of `--kernel`, `--likelihood`, `--prior` and of `approx`'s target: `name(key=1, key~2 in 1..3) + …`.

use std::ops::RangeInclusive;

use hida_fit::hida_filter::MAX_STATE_SIZE;
pub use hida_fit::hida_filter::hida_kernel::MAX_ORDER;
use hida_fit::hida_filter::hida_kernel::{Family, TargetForm};
use hida_fit::{Component, Likelihood, Link, Prior, Setting, Target};

const MOST_TERMS: usize = 64;
const MOST_HARMONICS: usize = 200;

/// A mistake, with the rest of the text from where it is.
struct Mistake<'a> {
    at: &'a str,
    message: String,
}

type Parsed<'a, T> = Result<T, Mistake<'a>>;

fn mistake<'a, T>(at: &'a str, message: impl ToString) -> Parsed<'a, T> {
    Err(Mistake { at, message: message.to_string() })
}

struct Call<'a> {
    at: &'a str,
    name: String,
    arguments: Vec<Argument<'a>>,
}

struct Argument<'a> {
    at: &'a str,
    name: String,
    /// The value, and whether it is held.
    value: Option<(f64, bool)>,
    range: Option<(f64, f64)>,
}

impl Argument<'_> {
    fn setting(&self) -> Setting {
        let setting = match self.value {
            None => Setting::free(),
            Some((value, true)) => Setting::held(value),
            Some((value, false)) => Setting::start(value),
        };
        self.range.map_or(setting, |(lower, upper)| setting.within(lower, upper))
    }
}

/// What a family is called here.
fn spelling(family: &Family) -> &'static str {
    if family.name() == "hida_matern" { "hida" } else { family.name() }
}

/// Each kernel with its parameters, a line each.
pub fn kernels_help() -> String {
    let line = |family: &Family| {
        let mut names = Vec::from_iter(family.order().map(|_| "order"));
        names.extend(family.harmonics().map(|_| "harmonics"));
        names.extend(family.parameter_names());
        format!("  {}({})\n", spelling(family), names.join(", "))
    };
    Family::all(1).iter().map(line).collect()
}

/// Each target with its parameters, a line each.
pub fn targets_help() -> String {
    let line = |form: &TargetForm| {
        let needed: Vec<&str> =
            form.parameters.iter().copied().filter(|&name| name != "variance").collect();
        let optional = if form.takes_period { "[, period]" } else { "" };
        format!("  {}({}{optional})\n", form.short_name, needed.join(", "))
    };
    TargetForm::ALL.iter().map(line).collect()
}

/// `a, b or c`.
fn alternatives(names: Vec<&str>) -> String {
    let (last, others) = names.split_last().unwrap_or((&"", &[]));
    format!("{} or {last}", others.join(", "))
}

/// The components of a kernel, or a message that points at the mistake.
pub fn kernel(text: &str) -> Result<Vec<Component>, String> {
    let components = calls(text).and_then(|calls| {
        let components: Vec<Component> = calls.iter().map(component).collect::<Parsed<_>>()?;
        let size = |one: &Component| {
            (one.order().unwrap_or(0) + 1)
                * one.harmonics().unwrap_or(1)
                * if one.parameter_names().contains(&"period") { 2 } else { 1 }
        };
        match components.iter().map(size).sum::<usize>() {
            states if states > MAX_STATE_SIZE => mistake(
                text,
                format!("this kernel has {states} states, above the limit of {MAX_STATE_SIZE}"),
            ),
            _ => Ok(components),
        }
    });
    components.map_err(|mistake| pointed_at(text, mistake))
}

/// A likelihood and how its parameter is treated, or a message that points at the mistake.
pub fn likelihood(text: &str) -> Result<(Likelihood, Setting), String> {
    let binomial = |link| Likelihood::Binomial { link };
    let all = [
        Likelihood::Gaussian,
        Likelihood::Poisson,
        Likelihood::NegativeBinomial { dispersion: 5.0 },
        binomial(Link::Logit),
        binomial(Link::Probit),
        Likelihood::StudentT { degrees: 4.0 },
    ];
    let (name, arguments) = text.split_at(text.find('(').unwrap_or(text.len()));
    let text = &(name.replace('-', "_") + arguments);
    let bare: String = text.to_lowercase().split_whitespace().collect();
    if let Some(&with_link) = all.iter().find(|own| own.to_string() == bare) {
        return Ok((with_link, Setting::free()));
    }
    if bare.starts_with("binomial(link") {
        return Err("the link must be logit or probit, as in binomial(link=probit)".into());
    }
    let parsed = calls(text).and_then(|calls| {
        let [call] = &calls[..] else { return mistake(calls[1].at, "likelihoods cannot be added") };
        let Some(&found) = all.iter().find(|own| own.name() == call.name) else {
            let known = "gaussian, poisson, negative_binomial, binomial, binomial(link=probit) or student_t";
            return mistake(call.at, format!("unknown likelihood `{}`; expected {known}", call.name));
        };
        let own = found.parameter().map(|(parameter, _)| parameter.to_string());
        match call.arguments.iter().find(|argument| Some(&argument.name) != own.as_ref()) {
            Some(other) => mistake(other.at, format!("{} has no parameter `{}`", call.name, other.name)),
            None => Ok((found, call.arguments.first().map_or(Setting::free(), Argument::setting))),
        }
    });
    parsed.map_err(|mistake| pointed_at(text, mistake))
}

/// `NAME=prior(first, second)`, or a message that points at the mistake.
pub fn prior(text: &str) -> Result<(&str, Prior), String> {
    let parsed = match text.split_once('=') {
        Some((name, rest)) => distribution(rest).map(|prior| (name.trim(), prior)),
        None => {
            mistake(text, "expected a parameter's name, `=` and a prior, as in `mean=normal(0, 1)`")
        }
    };
    parsed.map_err(|mistake| pointed_at(text, mistake))
}

fn distribution(text: &str) -> Parsed<'_, Prior> {
    let mut rest = Cursor(text);
    let name = rest.word("a prior such as `normal`")?;
    rest.expect("(")?;
    let first = rest.number()?;
    rest.expect(",")?;
    let second = rest.number()?;
    rest.expect(")")?;
    match Prior::from_name(&name, first, second) {
        _ if !rest.0.trim().is_empty() => mistake(rest.0, "expected the end"),
        Some(prior) => prior.or_else(|error| mistake(text, error)),
        None => mistake(
            text,
            format!("unknown prior `{name}`; expected {}", alternatives(Prior::NAMES.to_vec())),
        ),
    }
}

/// The sum of targets, or a message that points at the mistake.
pub fn target(text: &str) -> Result<Target, String> {
    let sum = calls(text).and_then(|calls| {
        calls[1..].iter().try_fold(one_target(&calls[0])?, |sum, call| Ok(sum + one_target(call)?))
    });
    sum.map_err(|mistake| pointed_at(text, mistake))
}

fn pointed_at(text: &str, Mistake { at, message }: Mistake) -> String {
    let column = text[..text.len() - at.trim_start().len()].chars().count();
    let hidden = column.saturating_sub(60);
    let shown: String =
        text.chars().skip(hidden).take(120).map(|c| if c.is_control() { ' ' } else { c }).collect();
    format!("{message}\n  {shown}\n  {}^", " ".repeat(column - hidden))
}

/// The argument of this name, which is a whole number in `range` and is not fitted.
fn whole_number<'a>(
    call: &Call<'a>,
    name: &str,
    range: RangeInclusive<usize>,
) -> Parsed<'a, Option<usize>> {
    let (least, most) = range.into_inner();
    match call.arguments.iter().find(|argument| argument.name == name) {
        None => Ok(None),
        Some(&Argument { value: Some((value, true)), range: None, .. })
            if value.fract() == 0.0 && (least as f64..=most as f64).contains(&value) =>
        {
            Ok(Some(value as usize))
        }
        Some(argument) => mistake(
            argument.at,
            format!("expected `{name}=` and a whole number from {least} to {most}"),
        ),
    }
}

fn component<'a>(call: &Call<'a>) -> Parsed<'a, Component> {
    let order = whole_number(call, "order", 0..=MAX_ORDER)?.unwrap_or(1);
    let families = Family::all(order);
    let family =
        families.iter().find(|family| [spelling(family), family.name()].contains(&&*call.name));
    let Some(mut component) = family.and_then(|family| Component::from_name(family.name(), order))
    else {
        let known = alternatives(families.iter().map(spelling).collect());
        return mistake(call.at, format!("unknown kernel `{}`; expected {known}", call.name));
    };
    if component.harmonics().is_some()
        && let Some(harmonics) = whole_number(call, "harmonics", 1..=MOST_HARMONICS)?
    {
        component = Component::cycle(order, harmonics);
    }
    for argument @ Argument { at, name, .. } in &call.arguments {
        let is_count = (name == "order" && component.order().is_some())
            || (name == "harmonics" && component.harmonics().is_some());
        if !is_count {
            component =
                component.set(name, argument.setting()).or_else(|error| mistake(at, error))?;
        }
    }
    Ok(component)
}

fn one_target<'a>(call: &Call<'a>) -> Parsed<'a, Target> {
    let Some(form) = TargetForm::ALL.iter().find(|form| form.short_name == call.name) else {
        let known = alternatives(TargetForm::ALL.iter().map(|form| form.short_name).collect());
        return mistake(
            call.at,
            format!("unknown target `{}`; expected a file, or {known}", call.name),
        );
    };
    let mut known = form.parameters.to_vec();
    known.extend(form.takes_period.then_some("period"));
    for Argument { at, name, value, range } in &call.arguments {
        if !known.contains(&name.as_str()) {
            return mistake(
                at,
                format!("{} has no parameter `{name}`; it has {}", call.name, known.join(", ")),
            );
        }
        if range.is_some() || value.is_none_or(|(_, is_held)| !is_held) {
            return mistake(at, format!("expected `{name}=` and a number: a target is not fitted"));
        }
    }
    let given = |name: &str| {
        call.arguments
            .iter()
            .find(|argument| argument.name == name)
            .and_then(|argument| argument.value)
            .map(|value| value.0)
    };
    let mut values = Vec::new();
    for &name in form.parameters {
        match given(name).or((name == "variance").then_some(1.0)) {
            Some(value) => values.push(value),
            None => return mistake(call.at, format!("{} needs `{name}=`", call.name)),
        }
    }
    values.extend(given("period").filter(|_| form.takes_period));
    form.target(&values).or_else(|error| mistake(call.at, error))
}

/// At least one call.
fn calls(text: &str) -> Parsed<'_, Vec<Call<'_>>> {
    let mut rest = Cursor(text);
    let mut calls = Vec::new();
    loop {
        if calls.len() == MOST_TERMS {
            return mistake(rest.0, format!("more terms than the limit of {MOST_TERMS}"));
        }
        calls.push(Call {
            at: rest.0,
            name: rest.word("a name such as `matern`")?,
            arguments: rest.arguments()?,
        });
        if rest.0.trim().is_empty() {
            return Ok(calls);
        }
        if !rest.take("+") {
            return mistake(rest.0, "expected `+` or the end");
        }
    }
}

struct Cursor<'a>(&'a str);

impl<'a> Cursor<'a> {
    fn take(&mut self, token: &str) -> bool {
        self.0.trim_start().strip_prefix(token).map(|rest| self.0 = rest).is_some()
    }

    fn expect(&mut self, token: &str) -> Parsed<'a, ()> {
        if self.take(token) { Ok(()) } else { mistake(self.0, format!("expected `{token}`")) }
    }

    fn word(&mut self, expected: &str) -> Parsed<'a, String> {
        let text = self.0.trim_start();
        let end = text.find(|c: char| !(c.is_alphanumeric() || c == '_')).unwrap_or(text.len());
        if !text.starts_with(char::is_alphabetic) {
            return mistake(text, format!("expected {expected}"));
        }
        self.0 = &text[end..];
        Ok(text[..end].to_lowercase())
    }

    fn number(&mut self) -> Parsed<'a, f64> {
        let text = self.0.trim_start();
        let end = text
            .find(|c: char| !(c.is_ascii_alphanumeric() || ".+-".contains(c)))
            .unwrap_or(text.len());
        let end = text[..end].find("..").unwrap_or(end);
        self.0 = &text[end..];
        text[..end].parse().or_else(|_| mistake(text, "expected a number"))
    }

    fn arguments(&mut self) -> Parsed<'a, Vec<Argument<'a>>> {
        let mut arguments: Vec<Argument> = Vec::new();
        if !self.take("(") {
            return Ok(arguments);
        }
        while !self.take(")") {
            let (at, name) = (self.0, self.word("a parameter's name or `)`")?);
            if arguments.iter().any(|known| known.name == name) || arguments.len() > 8 {
                return mistake(at, format!("`{name}` is one parameter too many"));
            }
            let is_held = self.take("=");
            let value =
                if is_held || self.take("~") { Some((self.number()?, is_held)) } else { None };
            let range = if self.take("in") { Some(self.range()?) } else { None };
            if value.is_none() && range.is_none() {
                return mistake(
                    self.0,
                    "expected `=` to hold a value, `~` to start there, or `in` to bound it",
                );
            }
            arguments.push(Argument { at, name, value, range });
            if !self.take(",") && !self.0.trim_start().starts_with(')') {
                return mistake(self.0, "expected `,` or `)`");
            }
        }
        Ok(arguments)
    }

    fn range(&mut self) -> Parsed<'a, (f64, f64)> {
        let lower = self.number()?;
        if self.take("..") {
            Ok((lower, self.number()?))
        } else {
            mistake(self.0, "expected `..` and an upper bound")
        }
    }
}
