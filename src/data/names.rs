//! The titles of items.

use std::collections::HashMap;
use std::path::Path;

use anyhow::{Result, bail, ensure};

use super::cell::{is_integer, label, shown};
use super::files::naming;
use super::formats::{Row, read_text, split_line};
use super::layout::Delimiter;
use super::limits::MAX_NAMES_BYTES;

/// Reads `(label, title)` pairs: `<label> <title>` a line as the registry has them, or two columns of CSV or TSV.
pub fn read_names(path: &Path) -> Result<Vec<(String, String)>> {
    let text = read_text(path, MAX_NAMES_BYTES)?;
    naming(path, || {
        let is_data = |line: &str| {
            !line.trim_matches([' ', '\t', ',', ';']).is_empty() && !line.starts_with("sep=") && !line.starts_with("# ")
        };
        let lines: Vec<(&str, usize)> = text.lines().zip(1..).filter(|(line, _)| is_data(line)).collect();
        let delimiter = delimiter(&lines);
        let indexed = lines.first().is_some_and(|(line, _)| split(line, delimiter).0.is_empty());
        let mut entries: Vec<(usize, String, String)> = Vec::new();
        for &(line, number) in &lines {
            let (mut item, mut title, _) = split(line, delimiter);
            if indexed && split(lines[0].0, delimiter).2 > 2 {
                (item, title, _) = split(line.split_once(char::from(delimiter.byte())).map_or("", |x| x.1), delimiter);
            }
            entries.push((number, label(&item).into_owned(), title));
        }
        pairs(entries, delimiter)
    })
}

/// Sets aside a heading, and refuses a label with two titles.
fn pairs(entries: Vec<(usize, String, String)>, delimiter: Delimiter) -> Result<Vec<(String, String)>> {
    let numbered = 2 * entries.iter().filter(|(_, item, _)| is_integer(item)).count() > entries.len();
    let is_heading = |(_, item, title): &(usize, String, String)| {
        let known = ["name", "title", "description"].iter().any(|word| title.to_lowercase().ends_with(word));
        item.is_empty() || !is_integer(item) && (numbered || title.is_empty() || known && title.len() < 20)
    };
    let mut names: Vec<(String, String)> = Vec::new();
    let mut places = HashMap::new();
    for (line, item, title) in entries.into_iter().skip_while(is_heading) {
        if let Some((_, before)) = names.last_mut().filter(|_| numbered && delimiter == Delimiter::Space)
            && !is_integer(&item)
        {
            // A stray carriage return has broken a title.
            *before = format!("{before} {item} {title}").trim_end().to_owned();
            continue;
        }
        match *places.entry(item.clone()).or_insert(names.len()) {
            place if place == names.len() => names.push((item, title)),
            place if names[place].1 == title => {}
            _ => bail!("line {line}: item {} already has another title", shown(&item)),
        }
    }
    ensure!(
        names.iter().any(|(_, title)| !title.is_empty()),
        "there are no names: each line needs a label and a title"
    );
    Ok(names)
}

/// The mark that most often ends the label. Titles may hold any of them.
fn delimiter(lines: &[(&str, usize)]) -> Delimiter {
    let marks = [Delimiter::Space, Delimiter::Comma, Delimiter::Semicolon, Delimiter::Pipe, Delimiter::Tab];
    let ends_label = |line: &str, delimiter: Delimiter| {
        let (item, title, _) = split(line, delimiter);
        let plain = !item.contains([',', ';', '\t']) && !item.split_once(' ').is_some_and(|x| is_integer(x.0));
        !title.is_empty() && (plain || delimiter == Delimiter::Tab)
    };
    let votes = |mark: &Delimiter| lines.iter().take(1000).filter(|(line, _)| ends_label(line, *mark)).count();
    marks.into_iter().max_by_key(votes).unwrap_or(Delimiter::Space)
}

/// The label, the title and the number of cells. A title that is not quoted runs to the end of the line.
fn split(line: &str, delimiter: Delimiter) -> (String, String, usize) {
    let mut row = Row::default();
    if split_line(line, Some(delimiter), &mut row) && (row.len() <= 2 || line.starts_with('"')) {
        return (row.cell(0).to_owned(), row.cell(1).to_owned(), row.len());
    }
    let line = line.trim_start_matches(' ');
    let (item, title) = line.split_once(char::from(delimiter.byte())).unwrap_or((line, ""));
    (item.trim().to_owned(), title.trim().to_owned(), row.len())
}
