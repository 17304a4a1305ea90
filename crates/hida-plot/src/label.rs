//! Making text fit the room that it has.

use crate::canvas::text_width;

/// The longest start of `text` that is at most `room` wide, but one character at least.
fn fitting(text: &str, room: f64) -> &str {
    let ends: Vec<usize> =
        text.char_indices().map(|(start, c)| start + c.len_utf8()).take(1000).collect();
    let count = ends.partition_point(|&end| text_width(&text[..end]) <= room);
    ends.get(count.max(1) - 1).map_or("", |&end| &text[..end])
}

pub(crate) fn shortened(text: &str, room: f64) -> String {
    if text_width(text) <= room {
        return text.to_owned();
    }
    format!("{}…", fitting(text, room - text_width("…")).trim_end())
}

/// One line to `most`, broken at spaces where it can be. The last is shortened if need be.
pub(crate) fn wrapped(mut text: &str, room: f64, most: usize) -> Vec<String> {
    let mut lines = Vec::new();
    while lines.len() + 1 < most && text_width(text) > room {
        let start = fitting(text, room);
        let end = start.rfind(' ').filter(|&space| 3 * space > start.len()).unwrap_or(start.len());
        lines.push(text[..end].to_owned());
        text = text[end..].trim_start();
    }
    lines.push(shortened(text, room));
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_line_is_wider_than_its_room() {
        assert_eq!(wrapped("flux", 100.0, 3), ["flux"]);
        assert_eq!(wrapped("water level above datum", 90.0, 3), ["water level", "above datum"]);
        for text in [
            "Temp, °C (LGR S/N: 12345678, SEN S/N: 12345678)".repeat(2),
            "温度".repeat(30),
            "x".repeat(200),
        ] {
            let lines = wrapped(&text, 120.0, 3);
            assert!(lines.len() == 3 && lines[2].ends_with('…'), "{lines:?}");
            assert!(
                lines.iter().all(|line| (40.0..=121.0).contains(&text_width(line))),
                "{lines:?}"
            );
        }
    }
}
