//! Markup. Text becomes markup only by being escaped, so nothing from a user's files can act on the page.

use std::fmt;

#[derive(Clone, Default)]
pub struct Html(String);

impl Html {
    /// For markup that holds no user's text.
    pub fn trusted(markup: String) -> Self {
        Self(markup)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn push(&mut self, more: Html) {
        self.0.push_str(&more.0);
    }
}

impl fmt::Display for Html {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl<T: AsRef<str>> From<T> for Html {
    fn from(text: T) -> Self {
        let mut markup = String::new();
        for letter in text.as_ref().chars() {
            match letter {
                '&' => markup.push_str("&amp;"),
                '<' => markup.push_str("&lt;"),
                '>' => markup.push_str("&gt;"),
                '"' => markup.push_str("&quot;"),
                '\n' | '\t' => markup.push(letter),
                // Controls are invisible, and direction overrides would reverse the figures that follow them.
                '\0'..' ' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => markup.push('\u{fffd}'),
                _ => markup.push(letter),
            }
        }
        Self(markup)
    }
}

impl FromIterator<Html> for Html {
    fn from_iter<I: IntoIterator<Item = Html>>(parts: I) -> Self {
        Self(parts.into_iter().map(|part| part.0).collect())
    }
}

/// Like `format!`, but each argument is escaped unless it is markup already. A name inside the braces would bypass
/// that; `concat!` makes it a compile error.
macro_rules! html {
    ($template:literal $(, $argument:expr)* $(,)?) => {
        Html::trusted(format!(concat!($template, "{}") $(, Html::from($argument))*, ""))
    };
}
pub(super) use html;

pub fn section(title: &str, body: Html) -> Html {
    if body.is_empty() { body } else { html!("<section><h2>{}</h2>\n{}</section>\n", title, body) }
}

pub fn note(text: impl AsRef<str>) -> Html {
    html!("<p class=note>{}</p>\n", text)
}

pub fn folded(summary: &str, body: Html) -> Html {
    html!("<details><summary>{}</summary>{}</details>\n", summary, body)
}

pub fn list(items: &[String]) -> Html {
    html!("<ul>{}</ul>\n", items.iter().map(|item| html!("<li>{}</li>", item)).collect::<Html>())
}

/// The first `words` columns hold words and are set flush left; the rest hold figures.
pub fn table(titles: &[&str], words: usize, rows: impl IntoIterator<Item = Vec<Html>>) -> Html {
    let kind = |column: usize| if column < words { "words" } else { "figure" };
    let head: Html =
        titles.iter().enumerate().map(|(i, title)| html!("<th class={}>{}</th>", kind(i), title)).collect();
    let row = |cells: Vec<Html>| {
        let cells = cells.into_iter().enumerate().map(|(i, cell)| html!("<td class={}>{}</td>", kind(i), cell));
        html!("<tr>{}</tr>\n", cells.collect::<Html>())
    };
    let body: Html = rows.into_iter().map(row).collect();
    html!("<div class=scroll><table><thead><tr>{}</tr></thead><tbody>\n{}</tbody></table></div>\n", head, body)
}

/// A bar that is filled to `share`.
pub fn bar(share: f64) -> Html {
    html!("<span class=bar><i style=\"width:{}%\"></i></span>", format!("{:.1}", share.clamp(0.0, 1.0) * 100.0))
}

pub fn card(title: &str, figure: String, detail: String) -> Html {
    html!("<div class=card><h3>{}</h3><b>{}</b><p>{}</p></div>", title, figure, detail)
}

/// Bars along a line, each with where it begins and ends and how high it is, as shares, and whether it is marked.
pub fn strip(bars: impl IntoIterator<Item = ([f64; 3], bool, String)>) -> Html {
    let bar = |([from, until, height], is_marked, hint): ([f64; 3], bool, String)| {
        let [left, width, height] = [from, until - from, height].map(|share| 100.0 * share.clamp(0.0, 1.0));
        let style = format!("left:{left:.2}%;width:{width:.2}%;height:{height:.0}%");
        html!("<i class={} style=\"{}\" title=\"{}\"></i>", if is_marked { "marked" } else { "plain" }, style, hint)
    };
    html!("<div class=strip>{}</div>", bars.into_iter().map(bar).collect::<Html>())
}

/// The two ends of a strip.
pub fn axis(first: String, last: String) -> Html {
    html!("<div class=axis><span>{}</span><span>{}</span></div>\n", first, last)
}
