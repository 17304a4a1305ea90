//! What the formats share that are read from memory, by other crates.

use std::cell::Cell;
use std::fmt::Display;
use std::io::Read;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use crate::Error;
use crate::error::printable;
use crate::table::limits;
use crate::table::parsed::Outcome;

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Hands the whole file to `parse`. Those crates panic on some corrupt files, which becomes an error.
pub(super) fn read(
    source: impl Read,
    format: &str,
    parse: impl FnOnce(Vec<u8>) -> Outcome,
) -> Outcome {
    let most = limits::most_unpacked(u64::MAX);
    let mut bytes = Vec::new();
    if source.take(most + 1).read_to_end(&mut bytes)? as u64 > most {
        return Err(limits::too_large());
    }

    static QUIET: Once = Once::new();
    QUIET.call_once(|| {
        let usual = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            let is_ours = info.location().is_some_and(|place| place.file().contains("hida-io"));
            if is_ours || !IS_GUARDED.get() {
                usual(info);
            }
        }));
    });
    IS_GUARDED.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(|| parse(bytes)));
    IS_GUARDED.set(false);
    outcome.unwrap_or_else(|_| Err(corrupt(format, "its parts do not fit together")))
}

pub(super) fn corrupt(format: &str, detail: impl Display) -> Error {
    let detail = printable(&detail.to_string(), 200);
    Error::NotATable { reason: format!("the {format} file is cut off or corrupt: {detail}") }
}

/// Which of a file's tables to read.
#[cfg(any(feature = "fits", feature = "xlsx"))]
pub(super) struct Sheet {
    pub index: usize,
    /// That there are others, if the caller has not chosen.
    pub notice: Option<String>,
}

#[cfg(any(feature = "fits", feature = "xlsx"))]
impl Sheet {
    /// There is one name at least.
    pub fn choose(
        names: &[String],
        asked: Option<&str>,
        usual: impl FnOnce() -> usize,
    ) -> Result<Self, Error> {
        use crate::table::wording::quoted;

        let listed = |(index, name): (usize, &String)| format!("{} {}", index + 1, quoted(name));
        let listing = names.iter().enumerate().take(30).map(listed).collect::<Vec<_>>().join(", ");
        let Some(asked) = asked else {
            let index = usual();
            let notice = format!(
                "of the tables {listing}, number {} was read; for another, pass --sheet",
                index + 1
            );
            return Ok(Self { index, notice: (names.len() > 1).then_some(notice) });
        };
        let by_name =
            names.iter().position(|name| name.trim().to_lowercase() == asked.trim().to_lowercase());
        let by_position =
            || asked.parse::<usize>().ok()?.checked_sub(1).filter(|&index| index < names.len());
        let reason = format!("there is no table {}; the file has {listing}", quoted(asked));
        let index =
            by_name.or_else(by_position).ok_or(Error::Unsettled { reason, option: "sheet" })?;
        Ok(Self { index, notice: None })
    }

    /// Adds the notice to what came of reading the table. A refusal may be because it was the wrong one.
    pub fn noted(self, outcome: Outcome) -> Outcome {
        match (outcome, self.notice) {
            (Ok((times, mut table)), notice) => {
                table.notices.extend(notice);
                Ok((times, table))
            }
            (Err(Error::NotATable { reason }), Some(notice)) => {
                Err(Error::NotATable { reason: format!("{reason}; {notice}") })
            }
            (Err(Error::Unsettled { reason, option }), Some(notice)) => {
                Err(Error::Unsettled { reason: format!("{reason} ({notice})"), option })
            }
            (refusal, _) => refusal,
        }
    }
}
