//! The manual's pages, read as far as the tests need: blocks of code, headings and links.

use std::path::{Path, PathBuf};

pub struct Page {
    /// From the top of the repository.
    pub name: String,
    pub text: String,
}

pub struct Block {
    pub language: String,
    pub text: String,
    /// The page and the line, for messages.
    pub place: String,
    /// The paragraph before it, on one line.
    pub introduction: String,
}

fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

impl Page {
    pub fn read(name: &str) -> Page {
        Page { name: name.into(), text: std::fs::read_to_string(repository().join(name)).expect(name) }
    }

    /// The README, and every page under `docs`.
    pub fn all() -> Vec<Page> {
        let mut pages = vec![Page::read("README.md")];
        let mut folders = vec![repository().join("docs")];
        while let Some(folder) = folders.pop() {
            for entry in std::fs::read_dir(folder).unwrap() {
                let path = entry.unwrap().path();
                if path.is_dir() {
                    folders.push(path);
                } else if path.extension().is_some_and(|extension| extension == "md") {
                    pages.push(Page::read(path.strip_prefix(repository()).unwrap().to_str().unwrap()));
                }
            }
        }
        pages.sort_by(|one, other| one.name.cmp(&other.name));
        pages
    }

    pub fn path(&self) -> PathBuf {
        repository().join(&self.name)
    }

    pub fn blocks(&self) -> Vec<Block> {
        let mut blocks = Vec::new();
        let mut paragraph = Vec::new();
        let mut has_paragraph_ended = false;
        let mut lines = self.text.lines().enumerate();
        while let Some((index, line)) = lines.next() {
            if let Some((indent, language)) = fence(line) {
                let body = lines.by_ref().map(|(_, line)| line).take_while(|line| fence(line).is_none());
                blocks.push(Block {
                    language: language.into(),
                    text: body.map(|line| format!("{}\n", line.strip_prefix(indent).unwrap_or(line))).collect(),
                    place: format!("{}:{}", self.name, index + 1),
                    introduction: std::mem::take(&mut paragraph).join(" "),
                });
            } else if line.trim().is_empty() {
                has_paragraph_ended = true;
            } else {
                if std::mem::take(&mut has_paragraph_ended) {
                    paragraph.clear();
                }
                paragraph.push(line.trim());
            }
        }
        blocks
    }

    /// The lines outside the blocks of code.
    fn prose(&self) -> Vec<&str> {
        let mut is_code = false;
        let mut prose = Vec::new();
        for line in self.text.lines() {
            if fence(line).is_some() {
                is_code = !is_code;
            } else if !is_code {
                prose.push(line);
            }
        }
        prose
    }

    /// What may follow the `#` in a link to this page. These are made from the headings as GitHub makes them.
    pub fn anchors(&self) -> Vec<String> {
        let mut anchors = Vec::new();
        for line in self.prose() {
            let Some(heading) = line.strip_prefix('#').and_then(|rest| rest.trim_start_matches('#').strip_prefix(' '))
            else {
                continue;
            };
            let mut name = heading.trim().to_lowercase().replace(' ', "-");
            name.retain(|letter| letter.is_alphanumeric() || matches!(letter, '-' | '_'));
            let mut spellings = std::iter::once(name.clone()).chain((1..).map(|number| format!("{name}-{number}")));
            anchors.push(spellings.find(|spelling| !anchors.contains(spelling)).unwrap());
        }
        anchors
    }

    /// Where its links and images lead.
    pub fn links(&self) -> Vec<String> {
        let prose = self.prose().join("\n");
        prose.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0.into())).collect()
    }
}

/// The indent and the language of a line that opens or closes a block.
fn fence(line: &str) -> Option<(&str, &str)> {
    line.split_once("```").filter(|(indent, _)| indent.trim().is_empty())
}

impl Block {
    /// The name in an introduction such as "Save it as `router.yaml`:".
    pub fn file_name(&self) -> Option<&str> {
        let (words, name) = self.introduction.strip_suffix("`:")?.rsplit_once(" as `")?;
        words.contains("Save").then_some(name)
    }
}
