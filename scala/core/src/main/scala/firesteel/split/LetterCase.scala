package firesteel.split

import java.util.Locale

/** Decides whether letter case carries meaning in a column of categories.
  *
  * Exports differ in style: one writes `TCP`, another `tcp` or `Tcp`. No style turns `Sr` into `sR`, so two spellings in
  * mixed case that have the same letters are different values.
  */
private[firesteel] object LetterCase {
  private val History = "(?i)[shadfrcgtwiqx^]+".r.pattern

  def lower(word: String): String = word.toLowerCase(Locale.ROOT)

  /** The groups of words that differ in letter case alone. */
  def twins(words: Seq[String]): Seq[Seq[String]] =
    words.groupBy(lower).values.filter(_.size > 1).map(_.sorted).toVector.sortBy(_.head)

  /** In Zeek's `history`, capitals are the originator's packets and small letters the responder's. */
  def matters(column: String, words: Seq[String]): Boolean =
    lower(column).split('.').lastOption.contains("history") && words.nonEmpty && words.forall(
      History.matcher(_).matches
    ) ||
      twins(words).exists(same => same.count(isMixed) > 1 && same.exists(word => isMixed(word) && !isTitle(word)))

  private def isMixed(word: String): Boolean = word.exists(_.isUpper) && word.exists(_.isLower)

  /** Capitals only where a word begins. */
  private def isTitle(text: String): Boolean =
    text.indices.forall(at => !text(at).isUpper || at == 0 || !text(at - 1).isLetter)
}
