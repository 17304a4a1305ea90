//! The sets of groups that are moved as one.
//!
//! Groups that overlap lock onto each other, and then none can move alone. So beside each single group there
//! are all of them, which is the same as moving the reference, and any cluster that hardly meets the rest.

use hida_filter::{Group, PerGroup};
use nalgebra::DMatrix;

use crate::sorting::Sort;
use crate::tune::data::Prepared;
use crate::tune::grouping::{Member, per_row, places};
use crate::tune::guess::Guess;
use crate::tune::search::Search;

/// A cluster hardly meets the rest if its rows and theirs take turns less than this often for each row.
const LOOSE: f64 = 0.2;

pub(super) fn is_movable(member: &Member) -> bool {
    member.fits(PerGroup::Lag) || member.fits(PerGroup::Scale)
}

/// Each in order, and none twice.
pub(super) fn moves(search: &Search, guess: &Guess) -> Vec<Vec<usize>> {
    let members = search.whole.members;
    let movable: Vec<usize> =
        (0..members.len()).filter(|&group| is_movable(&members[group])).collect();
    let mut moves: Vec<Vec<usize>> = movable.iter().map(|&group| vec![group]).collect();
    let mut larger = vec![movable.clone()];
    for cluster in loose_clusters(&turns(search.data, guess)) {
        let (inside, outside): (Vec<usize>, Vec<usize>) =
            movable.iter().partition(|group| cluster.contains(group));
        larger.push(if inside.len() == cluster.len() { inside } else { outside });
    }
    for groups in larger {
        if groups.len() > 1 && !moves.contains(&groups) {
            moves.push(groups);
        }
    }
    moves
}

/// How often a row of one group and a row of another are neighbours, once their lags are undone.
fn turns(data: &[Prepared], guess: &Guess) -> DMatrix<f64> {
    let mut turns = DMatrix::zeros(guess.groups.len(), guess.groups.len());
    for Prepared { series, .. } in data {
        let lags = per_row(series, &guess.groups, PerGroup::Lag);
        let times = series.sorted_times().iter().zip(lags).map(|(time, lag)| time - lag);
        let groups = places(series, guess.groups.iter().map(Group::label));
        let mut rows: Vec<(f64, usize)> = times.zip(groups).collect();
        rows.lowest_first(|one| one.0);
        for ((_, earlier), (_, later)) in rows.iter().zip(rows.iter().skip(1)) {
            turns[(*earlier, *later)] += 0.5;
            turns[(*later, *earlier)] += 0.5;
        }
    }
    turns
}

/// Joins the groups that take turns most often first, and keeps each cluster on the way that is loose.
fn loose_clusters(turns: &DMatrix<f64>) -> Vec<Vec<usize>> {
    let count = turns.nrows();
    let mut pairs: Vec<(usize, usize)> =
        (0..count).flat_map(|one| (0..one).map(move |other| (one, other))).collect();
    pairs.highest_first(|&pair| turns[pair]);
    let mut leaders: Vec<usize> = (0..count).collect();
    let mut loose = Vec::new();
    for (one, other) in pairs {
        let (kept, dropped) = (leaders[one], leaders[other]);
        if kept == dropped {
            continue;
        }
        leaders.iter_mut().filter(|leader| **leader == dropped).for_each(|leader| *leader = kept);
        let (inside, outside): (Vec<usize>, Vec<usize>) =
            (0..count).partition(|&group| leaders[group] == kept);
        let (of_inside, of_outside) = (turns.select_rows(&inside), turns.select_rows(&outside));
        let crossings = 2.0 * of_inside.select_columns(&outside).sum();
        if crossings < LOOSE * of_inside.sum().min(of_outside.sum()) {
            loose.push(inside);
        }
    }
    loose
}
