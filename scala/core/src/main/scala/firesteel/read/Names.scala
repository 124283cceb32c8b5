package firesteel.read

import java.util.Locale

import firesteel.Json
import firesteel.bridge.CellsNative
import org.apache.spark.sql.Column
import org.apache.spark.sql.functions.col

/** When two spellings of a column, a class or a category mean the same. rust/cells/src/names.rs has the rules. */
private[firesteel] object Names {

  /** Without padding or invisible characters, and with accents composed. */
  def tidy(text: String): String = CellsNative().tidy(text)

  /** The same for values that differ only in padding, letter case, letter width or a final period. */
  def fold(text: String): String = CellsNative().fold(text)

  /** The same for column names that also differ in how their words are joined. */
  def key(name: String): String = CellsNative().key(name)

  /** Tidies a header. As in pandas, a repeated name gets `.1`, `.2` and so on. */
  def distinct(header: Seq[String]): Vector[String] =
    Json.strings(Json.parse(CellsNative().distinct(listed(header)))).toVector

  /** A column of a DataFrame, whatever dots and backticks its name has. */
  def column(name: String): Column = col("`" + name.replace("`", "``") + "`")

  /** A list for a message. */
  def some(names: Seq[String], most: Int = 12, width: Int = 60): String =
    names.take(most).map(_.take(width)).mkString(", ") + (if (names.size > most) s" and ${names.size - most} more"
                                                          else "")

  def count(rows: Long, noun: String): String =
    String.format(Locale.ROOT, "%,d %s", Long.box(rows), if (rows == 1) noun else noun + "s")

  private def listed(names: Seq[String]): String = Json.mapper.writeValueAsString(names.toArray)

  /** Finds columns by name; the closest spelling wins.
    *
    * @param owner
    *   what has the columns, for messages
    */
  final class Index(names: Seq[String], owner: String) {
    private val spellings = Seq[String => String](tidy, fold, key).map { spelling =>
      spelling -> names.zipWithIndex.map { case (name, index) => spelling(name) -> index }.reverse.toMap
    }

    def find(name: String): Option[Int] =
      spellings.iterator.map { case (spelling, known) => known.get(spelling(name)) }.collectFirst { case Some(i) => i }

    /** A column that `name` may be a misspelling of. */
    def near(name: String): Option[String] = Option(CellsNative().near(listed(names), name))

    /** @param remedy a sentence without its period */
    def apply(name: String, remedy: String): Int = all(Seq(name), remedy).head

    /** Names all missing columns at once. */
    def all(wanted: Seq[String], remedy: String): Vector[Int] = {
      val found = wanted.toVector.map(find)
      // The columns that we add on the way are none of the user's.
      def shown = names.filterNot(_.stripPrefix("_").startsWith("firesteel_"))
      if (found.contains(None)) CellsNative().requireColumns(listed(shown), owner, listed(wanted), remedy)
      found.flatten
    }
  }
}
