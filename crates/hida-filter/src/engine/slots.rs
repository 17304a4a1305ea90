//! Which slot of the state gathers which exposure's integral, event by event.
//!
//! The data's slots are numbered from 0, and the queries' from [`FIRST_ASKED`].

use crate::error::MAX_OPEN_EXPOSURES;

pub(crate) const FIRST_ASKED: u8 = MAX_OPEN_EXPOSURES as u8;
/// In place of a slot: the exposure is the event's own span, and a row of the data or else a query.
pub(crate) const BRIEF: u8 = 2 * FIRST_ASKED;
pub(crate) const BRIEF_ASKED: u8 = BRIEF + 1;
pub(crate) const NONE: u8 = u8::MAX;

/// The open slots are noted before every so many events.
const NOTED_EVERY: usize = 64;

/// The slot that opens as an event's span begins, and the one that closes as it ends.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Switch {
    pub opens: u8,
    pub closes: u8,
}

impl Switch {
    /// Takes a bit for each open slot across the event.
    fn apply(self, open: u128) -> u128 {
        let bit = |slot: u8| 1_u128.checked_shl(slot.into()).unwrap_or(0);
        (open | bit(self.opens)) & !bit(self.closes)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Slots {
    pub switches: Vec<Switch>,
    /// For each event, what takes the slot that it closes to a mean. It is 1 if that is brief.
    pub factors: Vec<f64>,
    /// A slot holds an integral divided by this time.
    pub unit: f64,
    /// How many the data take, and how many the queries.
    pub counts: [usize; 2],
    open: u128,
    noted: Vec<u128>,
}

impl Slots {
    pub fn new(longest_exposure: f64, most_events: usize) -> Self {
        Self {
            switches: Vec::with_capacity(most_events),
            factors: Vec::with_capacity(most_events),
            unit: longest_exposure.max(f64::MIN_POSITIVE),
            counts: [0; 2],
            open: 0,
            noted: Vec::new(),
        }
    }

    /// The lowest that is free for the data or for a query.
    pub fn free(&self, is_asked: bool) -> Option<u8> {
        let first = FIRST_ASKED * u8::from(is_asked);
        let taken = (self.open >> first).trailing_ones() as u8;
        (taken < FIRST_ASKED).then_some(first + taken)
    }

    /// Adds an event. `width` is that of the exposure that it closes.
    #[inline]
    pub fn push(&mut self, switch: Switch, width: f64) {
        if self.switches.len().is_multiple_of(NOTED_EVERY) {
            self.noted.push(self.open);
        }
        if let Some(count) = self.counts.get_mut(usize::from(switch.opens / FIRST_ASKED)) {
            *count = usize::from(switch.opens % FIRST_ASKED + 1).max(*count);
        }
        self.open = switch.apply(self.open);
        self.switches.push(switch);
        self.factors.push(if switch.closes < BRIEF { self.unit / width } else { 1.0 });
    }

    /// The number of each slot, in the order of the state.
    pub fn numbers(&self) -> impl Iterator<Item = u8> {
        let [of_data, of_queries] = self.counts.map(|count| count as u8);
        (0..of_data).chain(FIRST_ASKED..FIRST_ASKED + of_queries)
    }

    /// A bit for each slot that is open before an event.
    pub fn open_before(&self, event: usize) -> u128 {
        let Some(&noted) = self.noted.get(event / NOTED_EVERY) else { return self.open };
        let since = &self.switches[event - event % NOTED_EVERY..event];
        since.iter().fold(noted, |open, switch| switch.apply(open))
    }
}
