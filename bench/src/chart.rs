//! The speed ratios as an SVG bar chart, on a logarithmic axis.

use std::fmt::Write;

use crate::report::{Bar, three_digits};

const ROW: usize = 20;
const TOP: usize = 44;
/// Where a ratio of 1 lies, and how long a factor of 10 is.
const EVEN: f64 = 700.0;
const DECADE: f64 = 90.0;

pub fn svg(bars: &[Bar]) -> Result<String, std::fmt::Error> {
    let bottom = TOP + ROW * bars.len();
    let x = |speed: f64| EVEN + DECADE * speed.clamp(0.01, 300.0).log10();
    let mut out = String::new();
    writeln!(
        out,
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 980 {}" font-family="sans-serif" font-size="12">"#,
        bottom + 10
    )?;
    writeln!(out, r#"<rect width="100%" height="100%" fill="white"/>"#)?;
    writeln!(
        out,
        r#"<text x="{EVEN}" y="16" text-anchor="middle" font-weight="bold">Speed of taketurns divided by its peer's</text>"#
    )?;
    for tick in [0.1, 1.0, 10.0, 100.0] {
        let x = x(tick);
        writeln!(
            out,
            r##"<path d="M{x} {}V{bottom}" stroke="#ccc"/>"##,
            TOP - 4
        )?;
        writeln!(
            out,
            r#"<text x="{x}" y="{}" text-anchor="middle">{tick}</text>"#,
            TOP - 8
        )?;
    }
    for (row, Bar { label, speed }) in bars.iter().enumerate() {
        let (y, end) = (TOP + ROW * row, x(*speed));
        let colour = if *speed >= 1.0 { "#2b7bba" } else { "#d9772b" };
        let label = label.replace('&', "&amp;").replace('<', "&lt;");
        writeln!(out, r#"<text x="8" y="{}">{label}</text>"#, y + 12)?;
        writeln!(
            out,
            r#"<path d="M{EVEN} {y}H{end:.1}v15H{EVEN}z" fill="{colour}"/>"#
        )?;
        let (x, text) = (end.max(EVEN) + 4.0, three_digits(*speed));
        writeln!(out, r#"<text x="{x:.1}" y="{}">{text}</text>"#, y + 12)?;
    }
    writeln!(out, "</svg>")?;
    Ok(out)
}
