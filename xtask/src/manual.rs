//! The examples in the manual's pages.

pub fn code_blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    let fence = format!("\n```{language}\n");
    let blocks = page.split(&fence).skip(1).filter_map(|rest| rest.split_once("\n```"));
    blocks.map(|(code, _)| code).collect()
}
